// Package keys makes an array's key and its slots, opens them, and sees a plain array through its encryption.
//
// The slots are in the drives' labels and not in the catalog, which cannot be read without them. No secret
// is stored, logged or put in an error. A recovery key is returned once, by the call that makes it.
package keys

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

const (
	// A passphrase is measured in characters.
	MinPassphraseLength, MaxPassphraseLength = 8, 256
	MaxSlots                                 = keyring.MaxSlots
	// guessPart of the memory budget is what one guess at a passphrase takes.
	guessPart = 16
)

// A TPM is the machine's. Its methods return within seconds, whatever the chip does.
type TPM interface {
	// Present may change, since a driver can be late.
	Present() bool
	// Seal returns at most [keyring.MaxSealedSize] bytes, which only this TPM can unseal.
	Seal(secret []byte) ([]byte, error)
	Unseal(sealed []byte) ([]byte, error)
}

// Config is what can open an array with nobody there.
type Config struct {
	// Passphrase also encrypts a new array that is given none. It may be empty.
	Passphrase string
	// TPM may be nil.
	TPM TPM
}

// A Spec says how to encrypt an array.
type Spec struct {
	Passphrase string `json:"passphrase" doc:"From 8 to 256 characters. Spaces around it are ignored."`
	TPM        *bool  `json:"tpm,omitempty" doc:"Let this machine's TPM unlock the array at each start. The default is true if it has one."`
}

// A Locksmith lasts as long as the process.
type Locksmith struct {
	config Config
	cost   keyring.Cost
	time   clock.Source
}

// NewLocksmith takes the memory budget.
func NewLocksmith(config Config, memory int64, source clock.Source) *Locksmith {
	if config.Passphrase != "" {
		ForbidDumps()
	}
	return &Locksmith{config, keyring.CostWithin(memory / guessPart), source}
}

// ForbidDumps keeps the process's memory out of core dumps, and away from its user's other processes.
// A plain array does without, so that it can be debugged.
var ForbidDumps = sync.OnceFunc(func() {
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // it fails only for a bad argument
})

// HasTPM reports whether a slot of that kind can be made.
func (l *Locksmith) HasTPM() bool { return l.config.TPM != nil && l.config.TPM.Present() }

// HasPassphrase reports whether every new array is encrypted.
func (l *Locksmith) HasPassphrase() bool { return l.config.Passphrase != "" }

// CheckPassphrase refuses one that is too weak, or that could not be typed at a console.
func CheckPassphrase(passphrase string) error {
	passphrase = strings.TrimSpace(passphrase)
	if n := utf8.RuneCountInString(passphrase); n < MinPassphraseLength || n > MaxPassphraseLength {
		return refusal.BadField("passphrase", "a passphrase has from %d to %d characters", MinPassphraseLength, MaxPassphraseLength)
	}
	if !utf8.ValidString(passphrase) || strings.ContainsFunc(passphrase, unicode.IsControl) {
		return refusal.BadField("passphrase", "a passphrase is one line of UTF-8 text, without tabs or other control characters")
	}
	return nil
}

// ForNewArray is Make, where spec may be nil. It returns no keys if the array is to be plain.
func (l *Locksmith) ForNewArray(spec *Spec) (_ *engine.Keys, recoveryKey string, _ error) {
	if spec == nil && !l.HasPassphrase() {
		return nil, "", nil
	}
	return l.Make(*cmp.Or(spec, &Spec{Passphrase: l.config.Passphrase}))
}

// Make returns a new key, with slots for the passphrase, for a recovery key and perhaps for the TPM.
func (l *Locksmith) Make(spec Spec) (_ *engine.Keys, recoveryKey string, _ error) {
	kinds := []keyring.Kind{keyring.Passphrase, keyring.Recovery}
	if spec.TPM == nil && l.HasTPM() || spec.TPM != nil && *spec.TPM {
		kinds = append(kinds, keyring.TPM)
	}
	return l.make(spec.Passphrase, kinds...)
}

// MakeUnattended is for when nobody is there to be shown a recovery key.
func (l *Locksmith) MakeUnattended() (*engine.Keys, error) {
	made, _, err := l.make(l.config.Passphrase, keyring.Passphrase)
	return made, err
}

func (l *Locksmith) make(passphrase string, kinds ...keyring.Kind) (_ *engine.Keys, recoveryKey string, _ error) {
	ForbidDumps()
	key, slots := keyring.NewKey(), []keyring.Slot(nil)
	for _, kind := range kinds {
		slot, secret, err := l.slot(key, kind, passphrase)
		if err != nil {
			return nil, "", err
		}
		slots, recoveryKey = append(slots, slot), cmp.Or(secret, recoveryKey)
	}
	ring, err := keyring.NewRing(key, slots...)
	return &engine.Keys{Key: key, Ring: ring}, recoveryKey, err
}

func (l *Locksmith) slot(key *keyring.Key, kind keyring.Kind, passphrase string) (s keyring.Slot, recoveryKey string, err error) {
	switch {
	case kind == keyring.Recovery:
		s, recoveryKey = key.RecoverySlot()
	case kind == keyring.Passphrase:
		if err = CheckPassphrase(passphrase); err == nil {
			s = key.PassphraseSlot(passphrase, l.cost)
		}
	case !l.HasTPM():
		err = refusal.New(refusal.Conflict, "this machine has no TPM 2.0 that Basalt can use")
	default:
		if s, err = key.TPMSlot(l.config.TPM.Seal); err != nil {
			err = refusal.New(refusal.Conflict, "the TPM would not seal a key, so do without it or see to the machine's settings: %v", err)
		}
	}
	s.Created = l.time.Now().UTC().Truncate(time.Second)
	return s, recoveryKey, err
}

// OpenUnattended tries the TPM and the configured passphrase. If it fails, it says what was tried, if anything was.
func (l *Locksmith) OpenUnattended(ring *keyring.Ring) (*keyring.Key, error) {
	ForbidDumps()
	key, err := ring.OpenWithTPM(func(sealed []byte) ([]byte, error) {
		if !l.HasTPM() {
			return nil, errors.New("this machine has none")
		}
		return l.config.TPM.Unseal(sealed)
	})
	if err != nil {
		err = fmt.Errorf("no TPM has unlocked it: %w", err)
	}
	if key != nil || !l.HasPassphrase() {
		return key, err
	}
	if key = ring.Open(l.config.Passphrase); key == nil {
		return nil, errors.New("the passphrase that was given at the start does not unlock it")
	}
	return key, nil
}

// Open takes a passphrase or a recovery key, which came in the given field. The caller rations the guesses.
func Open(rings []*keyring.Ring, field, typed string) (*keyring.Key, error) {
	const longest = MaxPassphraseLength*utf8.UTFMax + 64 // with spaces around it
	for _, ring := range rings {
		if len(typed) > longest {
			break
		}
		if key := ring.Open(typed); key != nil {
			return key, nil
		}
	}
	return nil, refusal.BadField(field, "that is neither a passphrase nor a recovery key of this array")
}
