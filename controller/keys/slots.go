package keys

import (
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

// A Slot describes one way to unlock the array.
type Slot struct {
	ID        string    `json:"id" doc:"A number, which is never given again."`
	Kind      string    `json:"kind" enum:"passphrase,recovery,tpm"`
	ChangedAt time.Time `json:"changed_at" doc:"When it got its present secret."`
	// RecoveryKey is set only by the call that made it.
	RecoveryKey string `json:"recovery_key,omitempty" doc:"Shown only this once."`
}

// Proof shows that a caller could unlock the array.
type Proof struct {
	CurrentPassphrase string `json:"current_passphrase,omitempty" doc:"Any passphrase or recovery key of the array. It is needed under a purge delay."`
}

// A Change gives a passphrase's slot, or a TPM's, a new secret.
type Change struct {
	Passphrase string `json:"passphrase,omitempty" doc:"The new one, for a slot of that kind."`
	Proof
}

// A SlotSpec describes a further slot.
type SlotSpec struct {
	Kind string `json:"kind" enum:"passphrase,recovery,tpm"`
	Change
}

var errPlain = refusal.New(refusal.Conflict, "the array is not encrypted, so it has no keys")

// A Set is the slots of an open array.
type Set struct {
	catalog   *catalog.Catalog
	locksmith *Locksmith
	jobs      *jobs.Runner
	titleOf   func(driveID string) string

	mu sync.Mutex // is held for a change
}

// Load is given a way to name a member for people.
func Load(cat *catalog.Catalog, locksmith *Locksmith, runner *jobs.Runner, titleOf func(driveID string) string) *Set {
	return &Set{catalog: cat, locksmith: locksmith, jobs: runner, titleOf: titleOf}
}

func describe(s keyring.Slot) Slot {
	return Slot{ID: strconv.FormatUint(uint64(s.Number), 10), Kind: s.Kind.String(), ChangedAt: s.Created}
}

// List lists the slots, oldest first. A plain array has none.
func (s *Set) List(at paging.Cursor) paging.Page[Slot] {
	var all paging.Index[Slot]
	if keys := s.catalog.Engine.Keys(); keys != nil {
		for _, slot := range keys.Ring.Slots {
			all.Set(catalog.ID(slot.Number).Key(), describe(slot))
		}
	}
	return paging.Of(&all, at, paging.Itself)
}

// Add makes a further slot.
func (s *Set) Add(spec SlotSpec) (made Slot, err error) {
	kinds := []keyring.Kind{keyring.Passphrase, keyring.Recovery, keyring.TPM}
	i := slices.IndexFunc(kinds, func(k keyring.Kind) bool { return k.String() == spec.Kind })
	if i < 0 {
		return Slot{}, refusal.BadField("kind", "the kind is passphrase, recovery or tpm")
	}
	return s.change(spec.Proof, func(keys *engine.Keys) (*keyring.Ring, Slot, error) {
		slot, recoveryKey, err := s.make(keys.Key, kinds[i], spec.Passphrase)
		if err != nil {
			return nil, Slot{}, err
		}
		ring, err := keys.Ring.With(slot)
		return ring, withSecret(ring.Slots[len(ring.Slots)-1], recoveryKey), err
	})
}

// Change replaces a slot's secret, with the given passphrase or with one that this machine's TPM seals. It refuses
// a recovery key: if the answer were lost, the old one would be gone and nobody would have seen the new.
func (s *Set) Change(id string, c Change) (Slot, error) {
	return s.change(c.Proof, func(keys *engine.Keys) (*keyring.Ring, Slot, error) {
		old, err := find(keys.Ring, id)
		if err != nil {
			return nil, Slot{}, err
		}
		if old.Kind == keyring.Recovery {
			return nil, Slot{}, refusal.New(refusal.Conflict, "a recovery key is not changed in place: add a new one, save it, and then remove slot %s", id)
		}
		slot, _, err := s.make(keys.Key, old.Kind, c.Passphrase)
		if slot.Number = old.Number; err != nil {
			return nil, Slot{}, err
		}
		ring, err := keys.Ring.Replacing(slot)
		return ring, describe(slot), err
	})
}

// Remove refuses the last slot that a person can open.
func (s *Set) Remove(id string, proof Proof) error {
	_, err := s.change(proof, func(keys *engine.Keys) (*keyring.Ring, Slot, error) {
		old, err := find(keys.Ring, id)
		if err != nil {
			return nil, Slot{}, err
		}
		ring, err := keys.Ring.Without(old.Number)
		return ring, Slot{}, err
	})
	return err
}

func withSecret(s keyring.Slot, recoveryKey string) Slot {
	d := describe(s)
	d.RecoveryKey = recoveryKey
	return d
}

func find(ring *keyring.Ring, id string) (keyring.Slot, error) {
	if i := slices.IndexFunc(ring.Slots, func(s keyring.Slot) bool { return describe(s).ID == id }); i >= 0 {
		return ring.Slots[i], nil
	}
	return keyring.Slot{}, refusal.New(refusal.NotFound, "there is no key slot %.80q", id)
}

func (s *Set) make(key *keyring.Key, kind keyring.Kind, passphrase string) (keyring.Slot, string, error) {
	if kind != keyring.Passphrase && passphrase != "" {
		return keyring.Slot{}, "", refusal.BadField("passphrase", "a %s slot takes no passphrase: the array makes its secret", kind)
	}
	return s.locksmith.slot(key, kind, passphrase)
}

func (s *Set) change(proof Proof, edit func(*engine.Keys) (*keyring.Ring, Slot, error)) (Slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.catalog.Engine.Keys()
	if keys == nil {
		return Slot{}, errPlain
	}
	if err := s.check(keys.Ring, proof); err != nil {
		return Slot{}, err
	}
	ring, slot, err := edit(keys)
	if _, refused := errors.AsType[*refusal.Error](err); err != nil && !refused {
		err = refusal.New(refusal.Conflict, "%v", err) // the ring's own rules
	}
	if err != nil {
		return Slot{}, err
	}
	if err := s.catalog.Engine.SetRing(ring); err != nil {
		return Slot{}, refusal.New(refusal.Unavailable, "the change may or may not have reached the drives, so keep both the old secret and the new: %v", err)
	}
	return slot, nil
}

// check keeps a stolen token from locking the owner out, which would destroy the data as surely as a purge.
// That goes for adding a slot too, since the new one would be proof enough to remove the others.
func (s *Set) check(ring *keyring.Ring, proof Proof) error {
	if proof.CurrentPassphrase != "" {
		_, err := Open([]*keyring.Ring{ring}, "current_passphrase", proof.CurrentPassphrase)
		return err
	}
	if s.catalog.Engine.Guarded() {
		return refusal.BadField("current_passphrase", "under a purge delay, changing the keys takes a passphrase or recovery key of the array; someone at the machine can lift the delay")
	}
	return nil
}
