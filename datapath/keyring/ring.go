package keyring

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// With these, a ring fits in a superblock.
const (
	MaxSlots, MaxTPMSlots = 8, 2
	MaxSealedSize         = 512
)

var (
	ErrNoSuchSlot = errors.New("there is no such key slot")
	// ErrLastSecret does not count a TPM, which is lost with its machine.
	ErrLastSecret = errors.New("that is the last passphrase or recovery key, without which the drives could not be opened in another machine: add another first")
)

// A Ring is the slots of one key. It is never changed: each change returns a new one.
type Ring struct {
	Key   ID
	Slots []Slot

	lastNumber uint32
}

// NewRing returns a ring of slots that the key has made.
func NewRing(k *Key, slots ...Slot) (*Ring, error) {
	r := &Ring{Key: k.ID()}
	for _, s := range slots {
		r.add(s)
	}
	return r, r.check()
}

func (r *Ring) add(s Slot) {
	r.lastNumber++
	s.Number, r.Slots = r.lastNumber, slices.Clip(r.Slots)
	r.Slots = append(r.Slots, s)
}

// With adds a slot, as the last.
func (r Ring) With(s Slot) (*Ring, error) {
	r.add(s)
	return &r, r.check()
}

// Replacing puts a slot in the place of the one that has its number.
func (r Ring) Replacing(s Slot) (*Ring, error) { return r.splice(s.Number, s) }

// Without removes a slot.
func (r Ring) Without(number uint32) (*Ring, error) { return r.splice(number) }

func (r *Ring) splice(number uint32, instead ...Slot) (*Ring, error) {
	i := slices.IndexFunc(r.Slots, func(s Slot) bool { return s.Number == number })
	if i < 0 {
		return nil, ErrNoSuchSlot
	}
	r.Slots = slices.Concat(r.Slots[:i], instead, r.Slots[i+1:])
	return r, r.check()
}

func (r *Ring) check() error {
	inTPMs := 0
	for _, s := range r.Slots {
		if s.Kind == TPM {
			inTPMs++
		}
		if len(s.Sealed) > MaxSealedSize {
			return fmt.Errorf("the TPM's sealed secret has %d bytes, and a slot holds %d", len(s.Sealed), MaxSealedSize)
		}
	}
	switch {
	case len(r.Slots) > MaxSlots || inTPMs > MaxTPMSlots:
		return fmt.Errorf("an array has at most %d key slots, of which %d may be for TPMs: remove one first", MaxSlots, MaxTPMSlots)
	case len(r.Slots) == inTPMs:
		return ErrLastSecret
	}
	return nil
}

// Open takes a passphrase or a recovery key, and returns nil if it is neither. It may take seconds.
func (r *Ring) Open(typed string) *Key {
	recovery := recoveryBytes(typed)
	if k := r.open(Recovery, func(*Slot) []byte { return recovery }); k != nil {
		return k
	}
	return r.open(Passphrase, func(*Slot) []byte { return passphraseBytes(typed) })
}

// OpenWithTPM returns nil if it cannot, and why not if there was a slot to try.
func (r *Ring) OpenWithTPM(unseal func(sealed []byte) ([]byte, error)) (_ *Key, err error) {
	k := r.open(TPM, func(s *Slot) []byte {
		secret, refused := unseal(s.Sealed)
		err = cmp.Or(refused, errors.New("what it unsealed does not fit the slot"))
		return secret
	})
	if k != nil {
		return k, nil
	}
	return nil, err
}

func (r *Ring) open(kind Kind, secretFor func(*Slot) []byte) *Key {
	for i := range r.Slots {
		if s := &r.Slots[i]; s.Kind == kind {
			if k := s.unwrap(secretFor(s)); k != nil && k.ID() == r.Key {
				return k
			}
		}
	}
	return nil
}
