package engine

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/crypt"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// conversionPart of the memory budget holds the zones that are being encrypted.
	conversionPart = 32
	stuckPause     = time.Second
)

// Encrypt gives a plain array its keys. From then on it cannot be opened without them. The data stays
// plain, and so does some of what is written, until Convert has been through it.
func (e *Engine) Encrypt(keys *Keys) error {
	e.membership.Lock()
	defer e.membership.Unlock()
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	if e.secrets != nil {
		return ErrEncrypted
	}
	members := e.identities()
	if err := e.publishSecrets(newSecrets(keys, slices.Concat(members, e.superblock.Members))); err != nil {
		return err
	}
	for _, m := range members {
		if d := crypt.Of(e.shelf.Drive(m.Slot)); d != nil {
			d.Begin(keys.Key.ForDrive(e.secrets.seeds[m.ID]))
		}
	}
	return nil
}

// plain returns the members that may hold something plain. Of an absent one, the superblock has the last word.
func (e *Engine) plain() (slots shelf.Set) {
	recorded := ^shelf.Set(0)
	if encryption := e.published.Load().Encryption; encryption != nil {
		recorded = encryption.Plain
	}
	for slot := range e.enrolled().All() {
		if d := crypt.Of(e.shelf.Drive(slot)); d == nil && recorded.Has(slot) || d != nil && !d.Encrypted() {
			slots |= slot.Only()
		}
	}
	return slots
}

// Conversion returns how far the working drives of an encrypted array have been encrypted, in bytes.
func (e *Engine) Conversion() (p Progress) {
	if e.Keys() == nil {
		return p
	}
	for slot := range e.shelf.Writable().All() {
		if d := crypt.Of(e.shelf.Drive(slot)); d != nil {
			p.Done, p.Total = p.Done+d.Size()-d.PlainBytes(), p.Total+d.Size()
		}
	}
	return p
}

// Convert encrypts what is still plain on the working drives, free space and all. It goes on where it last stopped.
func (e *Engine) Convert(ctx context.Context, progress func(Progress)) error {
	return e.convert(ctx, ^shelf.Set(0), orIgnore(progress))
}

func (e *Engine) convert(ctx context.Context, among shelf.Set, progress func(Progress)) error {
	e.checkpointing.Lock() // so that Encrypt has finished
	left := among & e.plain() & e.shelf.Writable()
	if e.secrets == nil {
		left = 0
	}
	e.checkpointing.Unlock()
	for left != 0 {
		err := e.convertEach(ctx, slices.Collect(left.All()), progress)
		if left &= e.plain() & e.shelf.Writable(); err == nil && left != 0 {
			err = e.getUnstuck(ctx, left)
		} else if err == nil {
			_, err = e.checkpoint()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// convertEach goes on with each drive until it is finished, has failed or is stuck.
func (e *Engine) convertEach(ctx context.Context, slots []shelf.Slot, progress func(Progress)) error {
	var reporting sync.Mutex
	step := min(crypt.MaxStep, e.shelf.UnitSize)
	workers := crew.Crew{Size: int(max(1, e.memory/conversionPart/step)), Rest: e.collector.RebuildRest}
	return workers.Each(ctx, len(slots), func(w *crew.Worker, i int) error {
		d := crypt.Of(e.shelf.Drive(slots[i]))
		e.shelf.AwaitEarlier(slots[i])
		for d != nil && !d.Encrypted() && e.shelf.Convert(slots[i], step) && !d.Stuck() && crypt.Of(e.shelf.Drive(slots[i])) == d {
			reporting.Lock()
			progress(e.Conversion())
			reporting.Unlock()
			if err := w.Pause(); err != nil {
				return err
			}
		}
		return nil
	})
}

// getUnstuck waits a while, since a loose cable fails reads as a bad sector does. Then it lets one drive give up what
// it still cannot read, if the others are all there and under no suspicion. The scrub that follows restores that from parity.
func (e *Engine) getUnstuck(ctx context.Context, slots shelf.Set) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(stuckPause):
	}
	e.givingUp.Lock()
	defer e.givingUp.Unlock()
	for slot := range slots.All() {
		d, sound := crypt.Of(e.shelf.Drive(slot)), e.whole()&^e.shelf.Flaws().Suspect
		if d == nil || !d.Stuck() || e.collector.Occupied()&^slot.Only()&^sound != 0 {
			continue
		}
		e.shelf.Suspect(slot)
		if _, err := e.checkpoint(); err != nil { // so that a power cut does not forget the suspicion
			return err
		}
		d.AllowLoss()
		e.shelf.Convert(slot, min(crypt.MaxStep, e.shelf.UnitSize))
		e.shelf.Suspect(slot)
	}
	return nil
}

// restateFrontiers is a scrub's repair of the records of a conversion. It requires e.checkpointing.
func (e *Engine) restateFrontiers() {
	if e.secrets != nil {
		for slot := range ((e.plain() | e.superblock.Encryption.Plain) & e.shelf.Writable()).All() {
			e.shelf.Convert(slot, 0)
		}
	}
}
