package cli

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/mgmt/api"
)

// encryptionFlags are those of the two commands that encrypt an array.
type encryptionFlags struct {
	passphraseFlag
	TPM *bool `name:"tpm" negatable:"" help:"Let the machine's TPM unlock the array at each start (the default, if it has one), or not."`
}

func (f encryptionFlags) spec(s *Session) (_ fields, err error) {
	spec := fields{}
	optional(spec, "tpm", f.TPM)
	spec["passphrase"], err = f.source().fresh(s)
	return spec, err
}

// describeEncryption is for an encrypted array.
func describeEncryption(a controller.Status) string {
	if a.EncryptionProgress == nil {
		return "on"
	}
	return percent(min(*a.EncryptionProgress, 0.99)) + " done, and the rest is still plain"
}

func (s *Session) showRecoveryKey(key string) {
	if key != "" {
		s.say("Recovery key: %s", key)
		s.say("Save it now, away from the array. It is never shown again.")
		s.say("If you lose both it and the passphrase, nobody can get the data back.")
	}
}

type arrayEncrypt struct {
	encryptionFlags
	waiting
}

// Run prints the recovery key before it waits, since the job may outlast the terminal.
func (c arrayEncrypt) Run(s *Session) error {
	if err := s.confirm("Encrypt the array? That rewrites every drive, and cannot be cancelled or undone."); err != nil {
		return err
	}
	spec, err := c.spec(s)
	if err != nil {
		return err
	}
	started, err := call[api.EncryptionJob](s, http.MethodPost, "/array/encrypt", spec)
	if err == nil {
		err = present(s, started, func(s *Session, j api.EncryptionJob) { s.showRecoveryKey(j.RecoveryKey); s.say("") })
	}
	job := started.Job
	if err == nil && !c.NoWait {
		job, err = s.follow(job)
	}
	if err != nil {
		return err
	}
	if !s.options.JSON { // a script is given one document
		jobTable.one(s, job)
	}
	return failureOf(job)
}

type arrayUnlock struct{ passphraseFlag }

func (c arrayUnlock) Run(s *Session) error {
	s.tokenOptional = true
	if err := s.trustLocked(); err != nil {
		return err
	}
	secret, err := c.source().present(s)
	if err != nil {
		return err
	}
	answer, err := call[api.Unlocked](s, http.MethodPost, "/array/unlock", fields{"passphrase": secret})
	switch {
	case err != nil:
		return err
	case answer.State == drives.Locked:
		return errors.New("that was right for some of the drives, but a copy of the array with other keys is still locked: unlock it too, or take its drives away")
	case answer.State == drives.Failed:
		return errors.New("that was right, but the array is still down: basalt array says why")
	}
	return present(s, answer, func(s *Session, u api.Unlocked) { s.say("The array is unlocked, and is %s.", u.State) })
}

// trustLocked has a person check a locked array's certificate before any passphrase is asked for. Whoever
// poses as the array would show a new certificate too, so --yes is no answer, and nothing is pinned.
func (s *Session) trustLocked() error {
	err := s.send(http.MethodGet, "/healthz", nil, copyTo(io.Discard))
	untrusted, isNew := errors.AsType[*untrustedError](err)
	if !isNew {
		return err
	}
	const why = "cannot read its own certificate, and shows a temporary one until it is unlocked"
	if !s.canAsk() {
		return fmt.Errorf("a locked array %s; if its console, or what basalt serve printed, shows this fingerprint, add --fingerprint %s", why, untrusted.fingerprint)
	}
	fmt.Fprintf(s.aside, "A locked array %s.\n", why)
	return s.askToTrust(untrusted.fingerprint)
}

type arrayErase struct {
	ID string `arg:"" optional:"" help:"The array's id. Without it, the command tells you the id and erases nothing."`
}

func (c arrayErase) Run(s *Session) error {
	if c.ID == "" {
		a, err := call[api.Array](s, http.MethodGet, "/array", nil)
		if err != nil {
			return err
		} else if a.ID == "" {
			return errors.New("there is no array to erase")
		}
		return fmt.Errorf("nothing was erased; to destroy the array %q and all its data, run: basalt array erase %s", a.Name, shell.Printable(a.ID))
	}
	if err := s.confirm(fmt.Sprintf("Destroy array %s and all its data, for good?", c.ID)); err != nil {
		return err
	}
	done, err := call[drives.Erasure](s, http.MethodPost, "/array/erase", fields{"id": c.ID})
	if err == nil {
		err = present(s, done, func(s *Session, e drives.Erasure) { s.say("Erased the array. %d drives are blank now.", len(e.Erased)) })
	}
	if err == nil && len(done.Unerased) > 0 {
		err = fmt.Errorf("these drives were not erased, and may hold plain data or the keys to the others, so destroy or overwrite them: %s",
			shell.Printable(strings.Join(done.Unerased, ", ")))
	}
	return err
}
