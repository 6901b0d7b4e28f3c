package cli

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/mgmt/api"
)

const keysPath = "/array/keys"

type keyCommands struct {
	List   keyList   `cmd:"" default:"1" help:"List the key slots."`
	Add    keyAdd    `cmd:"" help:"Add a passphrase, a recovery key or this machine's TPM."`
	Change keyChange `cmd:"" help:"Change a passphrase, or seal a TPM's slot to this machine."`
	Remove keyRemove `cmd:"" help:"Remove a slot."`
}

var keyTable = table[keys.Slot]{
	header: []string{"ID", "KIND", "CHANGED"},
	row:    func(k keys.Slot) []string { return []string{k.ID, k.Kind, localTime(k.ChangedAt)} },
	empty:  "The array is not encrypted. To encrypt it: basalt array encrypt",
}

func describeKey(s *Session, k keys.Slot) {
	if keyTable.one(s, k); k.RecoveryKey != "" {
		s.say("")
		s.showRecoveryKey(k.RecoveryKey)
	}
}

type keyList struct{ selection }

func (c keyList) Run(s *Session) error { return list(s, c.of(keysPath), keyTable) }

// proofFlag is part of every command that changes the keys.
type proofFlag struct {
	PassphraseFile string `placeholder:"FILE" help:"Read a present passphrase or recovery key, which a purge delay calls for, from this file or with - from standard input (default: BASALT_PASSPHRASE, or ask)."`
}

// request asks the user for a proof only if the array does.
func (f proofFlag) request(s *Session, method, path string, body fields) (keys.Slot, error) {
	source := passphraseFlag(f).source()
	proof, err := source.given(s)
	if err != nil {
		return keys.Slot{}, err
	}
	optional(body, api.ProofField, proof)
	slot, err := call[keys.Slot](s, method, path, body)
	if err == nil || proof != "" || !strings.HasPrefix(err.Error(), api.ProofField+":") {
		return slot, err
	}
	if body[api.ProofField], err = source.typed(s, "Present passphrase or recovery key"); err != nil {
		return slot, fmt.Errorf("under a purge delay this takes a present passphrase or recovery key: %w", err)
	}
	return call[keys.Slot](s, method, path, body)
}

// secretFlags are those of the commands that give a slot a secret.
type secretFlags struct {
	NewPassphraseFile string `placeholder:"FILE" help:"Read the new passphrase from this file, or with - from standard input (default: BASALT_NEW_PASSPHRASE, or ask)."`
	proofFlag
}

func (f secretFlags) set(s *Session, kind, method, path string, body fields) (err error) {
	if kind == "passphrase" {
		body["passphrase"], err = passphraseSource{f.NewPassphraseFile, "--new-passphrase-file", newPassphraseVariable}.fresh(s)
	} else if f.NewPassphraseFile != "" {
		err = fmt.Errorf("a %q slot takes no new passphrase: the array makes its secret", kind)
	}
	if err != nil {
		return err
	}
	slot, err := f.request(s, method, path, body)
	if err != nil {
		return err
	}
	return present(s, slot, describeKey)
}

type keyAdd struct {
	Kind string `arg:"" enum:"passphrase,recovery,tpm" help:"passphrase, recovery or tpm."`
	secretFlags
}

func (c keyAdd) Run(s *Session) error {
	return c.set(s, c.Kind, http.MethodPost, keysPath, fields{"kind": c.Kind})
}

type keyID struct {
	ID string `arg:"" help:"The slot's id."`
}

func (k keyID) path() string { return route(keysPath+"/%s", k.ID) }

type keyChange struct {
	keyID
	secretFlags
}

func (c keyChange) Run(s *Session) error {
	all, err := fetchAll[keys.Slot](s, keysPath)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(all, func(k keys.Slot) bool { return k.ID == c.ID })
	if i < 0 {
		return errors.New("there is no key slot with that id: see basalt key list")
	}
	if all[i].Kind == "tpm" {
		if err := s.confirm(fmt.Sprintf("Seal slot %s to this machine's TPM? Any other will no longer open it.", c.ID)); err != nil {
			return err
		}
	}
	return c.set(s, all[i].Kind, http.MethodPatch, c.path(), fields{})
}

type keyRemove struct {
	keyID
	proofFlag
}

func (c keyRemove) Run(s *Session) error {
	if err := s.confirm(fmt.Sprintf("Remove key slot %s? Its secret will no longer unlock the array.", c.ID)); err != nil {
		return err
	}
	_, err := c.request(s, http.MethodDelete, c.path(), fields{})
	if err == nil && !s.options.JSON {
		s.say("Removed key slot %s.", c.ID)
	}
	return err
}
