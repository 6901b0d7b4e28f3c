package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/basalt-storage/basalt/datapath/crypt"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

var (
	// ErrLocked means that Options.Keys lacks the array's key.
	ErrLocked = errors.New("the array is encrypted, and locked")
	// ErrPlain and ErrEncrypted refuse what needs the other kind of array.
	ErrPlain     = errors.New("the array is not encrypted")
	ErrEncrypted = errors.New("the array is encrypted already")
)

// Keys are an array's key, and the slots that hold it.
type Keys struct {
	Key  *keyring.Key
	Ring *keyring.Ring
}

// secrets are what the next checkpoint is published under. A plain array has none, which is nil.
type secrets struct {
	Keys
	seeds map[[16]byte]keyring.Seed // by drive id
}

func newSecrets(keys *Keys, members []shelf.Identity) *secrets {
	if keys == nil {
		return nil
	}
	s := &secrets{*keys, map[[16]byte]keyring.Seed{}}
	for _, m := range members {
		s.seeds[m.ID] = keyring.NewSeed()
	}
	return s
}

// sealInto gives a superblock its checkpoint, and says how the drives are encrypted.
func (s *secrets) sealInto(sb *label.Superblock, checkpoint []byte, plain shelf.Set) {
	if sb.Checkpoint = checkpoint; s != nil {
		sb.Checkpoint = s.Key.ForCheckpoints().Seal(nil, nil, checkpoint, sb.Array[:])
		sb.Encryption = &label.Encryption{Ring: s.Ring, Seeds: maps.Clone(s.seeds), Plain: plain}
	}
}

func (s *secrets) checkpointOf(sb *label.Superblock) ([]byte, error) {
	if s == nil {
		return sb.Checkpoint, nil
	}
	checkpoint, err := s.Key.ForCheckpoints().Open(nil, nil, sb.Checkpoint, sb.Array[:])
	if err != nil {
		return nil, fmt.Errorf("%w: the checkpoint was not sealed with the array's key", ErrDamaged)
	}
	return checkpoint, nil
}

func keyFor(ring *keyring.Ring, keys []*keyring.Key) *keyring.Key {
	if i := slices.IndexFunc(keys, func(k *keyring.Key) bool { return k.ID() == ring.Key }); i >= 0 {
		return keys[i]
	}
	return nil
}

// Locks returns the rings that none of the keys belongs to, among those that the drives could be opened
// under. There are several only if the history is in doubt. It never writes.
func Locks(drives []drive.Drive, keys []*keyring.Key) (rings []*keyring.Ring) {
	p, err := sortOut(drives, false)
	if err != nil || !p.Plain || !p.Histories[0].Quorate() { // then a way may use defaced drives
		p, err = sortOut(drives, true)
	}
	if err != nil {
		return nil // Open says why
	}
	if p.Plain {
		p.Histories = p.Histories[:1]
	}
	for _, h := range p.Histories {
		if e := h.Head.Encryption; e != nil && keyFor(e.Ring, keys) == nil {
			rings = append(rings, e.Ring)
		}
	}
	return rings
}

// unlock finds the key of a history, and gathers the seed that its head withholds.
func (p *pile) unlock(head *label.Superblock, keys []*keyring.Key) (*secrets, error) {
	if head.Encryption == nil {
		return nil, nil
	}
	ring := head.Encryption.Ring
	s := &secrets{Keys{keyFor(ring, keys), ring}, map[[16]byte]keyring.Seed{}}
	if s.Key == nil {
		return nil, ErrLocked
	}
	for _, m := range head.Members {
		for _, l := range p.labels {
			if l.HasKey(ring.Key) && l.Encryption.Seeds[m.ID] != (keyring.Seed{}) {
				s.seeds[m.ID] = l.Encryption.Seeds[m.ID]
			}
		}
		if _, found := s.seeds[m.ID]; !found {
			return nil, fmt.Errorf("too many drives are missing: the key of %s is kept on the array's other drives", m.Name)
		}
	}
	return s, nil
}

// A fitting is a member's drive as the shelf is to use it.
type fitting struct {
	*crypt.Drive
	trust crypt.Trust
}

// fit may read the drive, with no watchdog, so it holds no lock meanwhile that hosts could come to
// wait for. A drive that has only just been wiped has an empty label.
func (e *Engine) fit(m shelf.Identity, d drive.Drive, l *label.Label) (f fitting, err error) {
	f.Drive = crypt.Wrap(d)
	e.checkpointing.Lock()
	s := e.secrets
	if s == nil {
		e.checkpointing.Unlock()
		return f, nil
	}
	cipher := s.Key.ForDrive(s.seeds[m.ID])
	e.checkpointing.Unlock()
	if old := crypt.Of(e.shelf.Drive(m.Slot)); old != nil {
		if e.shelf.AwaitEarlier(m.Slot); !old.Retire() {
			return f, fmt.Errorf("%s has not finished a step of its encryption from before it failed", d.Name())
		}
	}
	if l.Array == (ArrayID{}) || l.HasKey(s.Ring.Key) && !l.Encryption.Plain.Has(m.Slot) {
		f.Unlock(cipher)
	} else {
		f.trust, err = f.Resume(cipher)
	}
	return f, err
}

// Keys returns nil if the array is plain. It never waits for a drive.
func (e *Engine) Keys() *Keys {
	if encryption := e.published.Load().Encryption; encryption != nil {
		return &Keys{e.key.Load(), encryption.Ring}
	}
	return nil
}

// SetRing returns once the working drives have these slots, and no others.
func (e *Engine) SetRing(ring *keyring.Ring) error {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if e.secrets == nil || e.secrets.Ring.Key != ring.Key {
		return ErrPlain
	}
	return e.publishSecrets(&secrets{Keys{e.secrets.Key, ring}, e.secrets.seeds})
}

// publishSecrets requires e.checkpointing. If it fails, either the old or the new may open the array after a power cut.
func (e *Engine) publishSecrets(next *secrets) error {
	if e.isHalted.Load() {
		return e.haltedError()
	}
	before := e.secrets
	e.secrets = next
	e.key.Store(next.Key)
	if _, err := e.writeCheckpoint(); err != nil {
		e.secrets = before
		return e.halt(err)
	}
	e.overwriteOlderLabels()
	return nil
}

// overwriteOlderLabels rids each drive's second superblock of what the last checkpoint has dropped.
// If that fails, the array does it as it resumes.
func (e *Engine) overwriteOlderLabels() {
	if _, err := e.writeCheckpoint(); err != nil {
		_ = e.halt(err)
	}
}

var errErased = fmt.Errorf("%w: it has been erased", ErrReadOnly)

// Erase wipes the labels, and with them every key, from the drives that are present. It returns
// the ids of the members that it could not wipe, or that hold plain data. Afterwards the engine is good only for Close.
func (e *Engine) Erase() (unerased []string) {
	e.membership.Lock()
	defer e.membership.Unlock()
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	e.erased = true
	_ = e.halt(errErased)
	e.shelf.StopWrites()
	for _, m := range e.shelf.Members() {
		d := crypt.Of(e.shelf.Drive(m.Slot))
		if d == nil || !e.shelf.Readable().Has(m.Slot) || label.Wipe(d.Drive) != nil || !d.Encrypted() { // one that cannot be read may hang
			unerased = append(unerased, driveID(&m))
		}
	}
	return unerased
}
