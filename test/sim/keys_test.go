package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

// A secrecy is whether an array is encrypted. A third of the seeds have each.
type secrecy int

const (
	neverEncrypted secrecy = iota
	encryptedFromTheStart
	encryptedLater
)

func secrecyOf(seed uint64) secrecy { return secrecy(rand.New(rand.NewPCG(seed, 3)).IntN(3)) }

// keeper is the owner, who has written down every passphrase.
type keeper struct {
	// passphrases are oldest first. The array must take one from the index inForce on. The empty one is for a plain array.
	passphrases []string
	inForce     int
	keys        []*keyring.Key
}

// ring makes the next passphrase, and a ring that has it alone.
func (k *keeper) ring(key *keyring.Key) *keyring.Ring {
	passphrase := fmt.Sprint("passphrase ", len(k.passphrases))
	k.passphrases = append(k.passphrases, passphrase)
	ring, _ := keyring.NewRing(key, key.PassphraseSlot(passphrase, keyring.Cost{MemoryKiB: 32, Passes: 1}))
	return ring
}

func (k *keeper) newKeys() *engine.Keys {
	key := keyring.NewKey()
	k.keys = append(k.keys, key)
	return &engine.Keys{Key: key, Ring: k.ring(key)}
}

// forFormat returns nil for an array that starts plain.
func (k *keeper) forFormat(seed uint64) *engine.Keys {
	if secrecyOf(seed) == encryptedFromTheStart {
		return k.newKeys()
	}
	k.passphrases = []string{""}
	return nil
}

// unlock gets the key from the drives, as a start does, and returns which passphrase it took.
func (k *keeper) unlock(drives []drive.Drive) (keys []*keyring.Key, which int) {
	rings := engine.Locks(drives, nil)
	if len(rings) == 0 {
		return nil, slices.Index(k.passphrases, "")
	}
	for i, passphrase := range slices.Backward(k.passphrases) {
		if key := rings[0].Open(passphrase); key != nil {
			return []*keyring.Key{key}, i
		}
	}
	return nil, -1
}

// settle is for an array that has started and can write. What it took is the only passphrase from then on.
func (k *keeper) settle(which int) error {
	if which < k.inForce {
		return fmt.Errorf("passphrase %d opens the array, though number %d was acknowledged: %w", which, k.inForce, errWrongBytes)
	}
	k.passphrases, k.inForce = k.passphrases[:which+1], which
	return nil
}

// tendKeys encrypts the array, goes on with that, or changes the passphrase.
func (s *scenario) tendKeys(ctx context.Context, random *rand.Rand) (err error) {
	keys, changed := s.engine.Keys(), true
	switch progress := s.engine.Conversion(); {
	case secrecyOf(s.seed) == neverEncrypted, keys == nil && random.IntN(3) > 0:
		return nil
	case keys == nil:
		err = s.engine.Encrypt(s.keeper.newKeys())
	case progress.Done < progress.Total && random.IntN(4) > 0:
		err, changed = s.engine.Convert(ctx, nil), false
	default:
		err = s.engine.SetRing(s.keeper.ring(keys.Key))
	}
	switch {
	case s.power.IsOff() && changed:
		s.totals.cutsInKeyChanges.Add(1)
	case s.power.IsOff():
		s.totals.cutsInConversions.Add(1)
	}
	if err == nil && changed {
		s.keeper.inForce = len(s.keeper.passphrases) - 1
	}
	return err
}

// encrypt is a workshop's, where each copy of the array may get a key of its own.
func (r *run) encrypt() error {
	if secrecyOf(r.seed) != encryptedLater {
		return nil
	}
	if err := r.engine.Encrypt(r.keeper.newKeys()); !errors.Is(err, engine.ErrEncrypted) {
		return err
	}
	return r.engine.Convert(r.t.Context(), nil)
}
