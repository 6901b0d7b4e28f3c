package engine

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/crypt"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/history"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// AddDrive takes in a blank drive, or a member that has come back. Any other
// drive needs overwrite. Rebuilding and restriping then follow by themselves.
func (e *Engine) AddDrive(d drive.Drive, overwrite bool) error {
	e.membership.Lock()
	defer e.membership.Unlock()
	if e.held.Load() {
		return errHeld
	}
	l, err := label.Read(d)
	if err != nil {
		return err
	}
	members, standing := e.shelf.Members(), e.Standing(&l)
	i := slices.IndexFunc(members, func(m shelf.Status) bool { return standing >= history.Behind && m.ID == l.Drive })
	switch {
	case e.SupersededBy(&l):
		return fmt.Errorf("%s: %w", d.Name(), ErrSuperseded)
	case i >= 0 && (!members[i].Present || members[i].Failure != nil):
		return e.readmit(d, &l, &members[i])
	case i >= 0 && (!overwrite || members[i].Name == d.Name()):
		return fmt.Errorf("%s is in the array already, as %s", d.Name(), members[i].Name)
	case overwrite || l.Kind == Blank || standing != history.Stranger:
	case l.Kind == Member && l.Array == e.id:
		return fmt.Errorf("%s belongs to a copy of this array that has run apart from it", d.Name())
	default:
		return refusal(d, &l)
	}
	identity, err := e.newIdentity(d, members)
	if err == nil {
		err = prepare(d, e.shelf.Layout, e.Keys() != nil)
	}
	if err == nil {
		err = label.Stamp(d, e.firstLabel(identity), identity.ID)
	}
	if err != nil {
		return err
	}
	e.shelf.Enrol(identity)
	return e.join(identity, d, &label.Label{})
}

// firstLabel makes a new member's key, and returns the superblock without what it says of the drive that had the slot before.
func (e *Engine) firstLabel(m shelf.Identity) *label.Superblock {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	present := e.superblock
	if present.Flaws = (shelf.Flaws{}); e.secrets != nil {
		e.secrets.seeds[m.ID] = keyring.NewSeed()
		present.Encryption = &label.Encryption{Ring: present.Encryption.Ring, Seeds: present.Encryption.Seeds, Plain: present.Encryption.Plain &^ m.Slot.Only()}
	}
	return &present
}

// SupersededBy reports whether a drive knows more than we do. Few enough drives
// to be read-only may all be stale, and taking in a later one would erase what it knows.
func (e *Engine) SupersededBy(l *label.Label) bool {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	return l.Kind == Member && l.Array == e.id && !e.labels.Wrote() && history.Outranks(&l.Superblock, &e.superblock)
}

// Standing says what a drive that the array is not using is to it.
func (e *Engine) Standing(l *label.Label) history.Standing {
	if l.Kind != Member || l.Array != e.id {
		return history.Stranger
	}
	return history.Judge(e.published.Load(), l)
}

func (e *Engine) readmit(d drive.Drive, l *label.Label, m *shelf.Status) error {
	if d.Size() < m.Size {
		return fmt.Errorf("%s has shrunk from %d bytes to %d", d.Name(), m.Size, d.Size())
	}
	return e.join(m.Identity, d, l)
}

func (e *Engine) newIdentity(d drive.Drive, members []shelf.Status) (shelf.Identity, error) {
	const minUnits = 32
	var taken shelf.Set
	for _, m := range members {
		taken |= m.Slot.Only()
	}
	if e.shelf.Units(d.Size()) < minUnits {
		return shelf.Identity{}, fmt.Errorf("%s has %d bytes; a drive of this array needs %d", d.Name(), d.Size(), e.shelf.Offset(shelf.Unit{Index: minUnits}))
	}
	// One over the limit, so that a drive of the largest array can be replaced before it is removed.
	if e.shelf.Writable().Len() <= MaxDrives {
		for slot := range (^taken).All() {
			return shelf.Identity{ID: randomID(), Slot: slot, Size: d.Size(), Name: d.Name()}, nil
		}
	}
	return shelf.Identity{}, fmt.Errorf("an array has at most %d drives; remove one first", MaxDrives)
}

// join gives a drive no data until a superblock counts it as current: recovery
// would not know to look on it.
func (e *Engine) join(m shelf.Identity, d drive.Drive, l *label.Label) error {
	slot := m.Slot
	fitted, err := e.fit(m, d, l)
	if err != nil {
		return err
	}
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	defer e.collector.Wake()
	if err := e.seat(slot, fitted, l, e.Standing(l) == history.Behind); err != nil {
		return err
	}
	if e.isHalted.Load() {
		if err := e.resume(); !errors.Is(err, ErrReadOnly) {
			return err
		}
		return nil // it is in, and more are needed
	}
	e.shelf.EnableWrites()
	if _, err := e.writeCheckpoint(); err != nil {
		return e.halt(err)
	}
	if e.secrets != nil {
		e.overwriteOlderLabels() // which gave the drive its own seed
	}
	e.shelf.SetAccepting(slot.Only()&^shelf.Set(e.draining.Load()), true) // it may come back in the middle of its removal
	e.widenPlan()
	e.resize()
	if !e.shelf.Writable().Has(slot) {
		return fmt.Errorf("%s failed while it was being added", d.Name())
	}
	return nil
}

// seat gives a member its drive.
func (e *Engine) seat(slot shelf.Slot, d fitting, l *label.Label, behind bool) error {
	behind = behind || d.trust == crypt.BothDamaged
	if e.shelf.Recall(slot, &l.Flaws, behind); behind {
		e.log.Warn("a drive lacks some of what it was given, and will be brought up to date", "drive", d.Name())
	}
	if err := e.shelf.Attach(slot, d.Face()); err != nil {
		return fmt.Errorf("%s: %w", d.Name(), err)
	}
	if d.trust == crypt.OneDamaged {
		e.shelf.Suspect(slot)
	}
	e.labels.Found(slot, l)
	return nil
}

// RemoveDrive moves a drive's data to the others, or rebuilds it there if the
// drive is gone, and then forgets the drive and its key, and leaves it blank. What
// was lost for want of the drive is given up for good.
func (e *Engine) RemoveDrive(ctx context.Context, id string, progress func(Progress)) error {
	m, err := e.beginDrain(id)
	if err != nil {
		return err
	}
	defer e.endDrain(m.Slot)
	for {
		if err := e.collector.Evacuate(ctx, m.Slot, orIgnore(progress)); err != nil {
			return err
		}
		if err := e.convert(ctx, m.Slot.Only(), func(Progress) {}); err != nil { // or it would leave with plain data
			return err
		}
		d, works := crypt.Of(e.shelf.Drive(m.Slot)), e.shelf.Writable().Has(m.Slot)
		if forgotten, err := e.forget(m.Identity); err != nil {
			return err
		} else if forgotten && d != nil && works && !d.Gone() {
			return label.Wipe(d.Drive)
		} else if forgotten {
			return nil
		}
	}
}

func (e *Engine) beginDrain(id string) (shelf.Status, error) {
	e.membership.Lock()
	defer e.membership.Unlock()
	members := e.shelf.Members()
	i := slices.IndexFunc(members, func(m shelf.Status) bool { return driveID(&m) == id })
	if i < 0 {
		return shelf.Status{}, fmt.Errorf("the array has no drive %q", id)
	}
	m := members[i]
	rest := e.shelf.Accepting() &^ m.Slot.Only()
	switch {
	case e.isHalted.Load():
		return m, e.haltedError()
	case !e.readable():
		return m, fmt.Errorf("%w: %w", ErrReadOnly, e.missing())
	case shelf.Set(e.draining.Load()).Has(m.Slot):
		return m, fmt.Errorf("%s is being removed already", m.Name)
	case rest.Len() <= e.shelf.Parity || rest.Len() < MinDrives && rest != e.shelf.Accepting():
		return m, fmt.Errorf("%w: %d drives would be left; add one first", ErrFull, rest.Len())
	}
	e.draining.Or(uint64(m.Slot.Only()))
	e.shelf.SetAccepting(m.Slot.Only(), false)
	e.narrowPlan(rest)
	return m, nil
}

func (e *Engine) endDrain(slot shelf.Slot) {
	e.membership.Lock()
	defer e.membership.Unlock()
	e.draining.And(^uint64(slot.Only()))
	e.shelf.SetAccepting(slot.Only()&e.published.Load().Current, true) // if it is still here
	e.widenPlan()
	e.resize()
}

// forget reports false if the drive still holds something.
func (e *Engine) forget(m shelf.Identity) (bool, error) {
	e.membership.Lock()
	defer e.membership.Unlock()
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if e.isHalted.Load() {
		return false, e.haltedError()
	}
	if !e.shelf.Forget(m.Slot) {
		return false, nil
	}
	if _, err := e.writeCheckpoint(); err != nil {
		return false, e.halt(err)
	}
	if e.secrets != nil {
		delete(e.secrets.seeds, m.ID)
		e.overwriteOlderLabels()
	}
	return true, nil
}

func driveID(m *shelf.Status) string { return hex.EncodeToString(m.ID[:]) }
