package engine

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// AddDrive takes in a blank drive, or a member that has come back. Any other
// drive needs overwrite. Rebuilding and restriping then follow by themselves.
func (e *Engine) AddDrive(d drive.Drive, overwrite bool) error {
	e.membership.Lock()
	defer e.membership.Unlock()
	l, err := label.Read(d)
	if err != nil {
		return err
	}
	members := e.shelf.Members()
	i := slices.IndexFunc(members, func(m shelf.Status) bool { return l.Array == e.id && m.ID == l.Drive })
	if e.SupersededBy(&l) {
		return fmt.Errorf("%s: %w", d.Name(), ErrSuperseded)
	}
	if i >= 0 && l.Kind == Member {
		return e.readmit(d, &l, &members[i])
	}
	if l.Kind != Blank && !overwrite && (l.Kind == Newer || l.Array != e.id) {
		return refusal(d, &l)
	}
	identity, err := e.newIdentity(d, members)
	if err == nil {
		err = prepare(d, e.shelf.Layout)
	}
	if err == nil {
		e.checkpointing.Lock()
		present := e.superblock
		e.checkpointing.Unlock()
		err = label.Stamp(d, &present, identity.ID)
	}
	if err != nil {
		return err
	}
	e.shelf.Enrol(identity)
	return e.join(identity.Slot, d, &label.Label{})
}

// SupersededBy reports whether a drive knows more than we do. Few enough drives
// to be read-only may all be stale, and taking in a later one would erase what it knows.
func (e *Engine) SupersededBy(l *label.Label) bool {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	return l.Kind == Member && l.Array == e.id && !e.labels.Wrote() && l.Epoch > e.superblock.Epoch
}

func (e *Engine) readmit(d drive.Drive, l *label.Label, m *shelf.Status) error {
	if m.Present && m.Failure == nil {
		return fmt.Errorf("%s is in the array already, as %s", d.Name(), m.Name)
	}
	if d.Size() < m.Size {
		return fmt.Errorf("%s has shrunk from %d bytes to %d", d.Name(), m.Size, d.Size())
	}
	return e.join(m.Slot, d, l)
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
func (e *Engine) join(slot shelf.Slot, d drive.Drive, l *label.Label) error {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	defer e.collector.Wake()
	if err := e.shelf.Attach(slot, d); err != nil {
		return fmt.Errorf("%s: %w", d.Name(), err)
	}
	e.labels.Found(slot, *l)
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
	e.shelf.SetAccepting(slot.Only()&^shelf.Set(e.draining.Load()), true) // it may come back in the middle of its removal
	e.resize()
	if !e.shelf.Writable().Has(slot) {
		return fmt.Errorf("%s failed while it was being added", d.Name())
	}
	return nil
}

// RemoveDrive moves a drive's data to the others, or rebuilds it there if the
// drive is gone, and then forgets the drive and leaves it blank.
func (e *Engine) RemoveDrive(ctx context.Context, id string, progress func(float64)) error {
	m, err := e.beginDrain(id)
	if err != nil {
		return err
	}
	defer e.endDrain(m.Slot)
	for {
		if err := e.collector.Evacuate(ctx, orIgnore(progress)); err != nil {
			return err
		}
		d, works := e.shelf.Drive(m.Slot), e.shelf.Writable().Has(m.Slot)
		if forgotten, err := e.forget(m.Slot); err != nil {
			return err
		} else if forgotten && d != nil && works && !d.Gone() {
			return label.Wipe(d)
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
	return m, nil
}

func (e *Engine) endDrain(slot shelf.Slot) {
	e.membership.Lock()
	defer e.membership.Unlock()
	e.draining.And(^uint64(slot.Only()))
	e.shelf.SetAccepting(slot.Only()&shelf.Set(e.current.Load()), true) // if it is still here
	e.resize()
}

// forget reports false if the drive still holds something.
func (e *Engine) forget(slot shelf.Slot) (bool, error) {
	e.membership.Lock()
	defer e.membership.Unlock()
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if e.isHalted.Load() {
		return false, e.haltedError()
	}
	if !e.shelf.Forget(slot) {
		return false, nil
	}
	if _, err := e.writeCheckpoint(); err != nil {
		return false, e.halt(err)
	}
	return true, nil
}

func driveID(m *shelf.Status) string { return hex.EncodeToString(m.ID[:]) }
