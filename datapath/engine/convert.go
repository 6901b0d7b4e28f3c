package engine

import (
	"context"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/crypt"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// conversionPart of the memory budget holds the zones that are being encrypted.
const conversionPart = 32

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
	encrypted, slots := e.secrets != nil, slices.Collect((among & e.plain() & e.shelf.Writable()).All())
	if e.checkpointing.Unlock(); !encrypted || len(slots) == 0 {
		return nil
	}
	var reporting sync.Mutex
	step := min(crypt.MaxStep, e.shelf.UnitSize)
	workers := crew.Crew{Size: int(max(1, e.memory/conversionPart/step)), Rest: e.collector.RebuildRest}
	err := workers.Each(ctx, len(slots), func(w *crew.Worker, i int) error {
		e.shelf.AwaitEarlier(slots[i])
		for e.convertStep(slots[i], step) {
			reporting.Lock()
			progress(e.Conversion())
			reporting.Unlock()
			if err := w.Pause(); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		_, err = e.checkpoint()
	}
	return err
}

// convertStep reports false if the drive has nothing plain left, or has failed.
func (e *Engine) convertStep(slot shelf.Slot, length int64) bool {
	d := crypt.Of(e.shelf.Drive(slot))
	if d == nil || d.Encrypted() {
		return false
	}
	defer e.suspectIfHarmed(slot, d)
	return e.shelf.Convert(slot, length)
}

func (e *Engine) suspectIfHarmed(slot shelf.Slot, d *crypt.Drive) {
	if d.Harmed() {
		e.shelf.Suspect(slot)
	}
}

// restateFrontiers is a scrub's repair of the records of a conversion. It requires e.checkpointing.
func (e *Engine) restateFrontiers() {
	if e.secrets != nil {
		for slot := range ((e.plain() | e.superblock.Encryption.Plain) & e.shelf.Writable()).All() {
			e.shelf.Convert(slot, 0)
		}
	}
}
