package label

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Writer publishes superblocks. On each drive it overwrites the older copy, so
// that a torn write leaves the newer.
type Writer struct {
	Shelf  *shelf.Shelf
	newest [shelf.Slots]int
	run    uint64
	wrote  bool
}

// NewRun returns a random run, which is never format 1's.
func NewRun() uint64 { return max(1, rand.Uint64()) }

// Wrote reports whether any drive may hold a superblock from this writer.
func (w *Writer) Wrote() bool { return w.wrote }

// Found tells the writer what a member's drive held when it was attached.
func (w *Writer) Found(slot shelf.Slot, l *Label) { w.newest[slot] = l.newest }

// Publish writes a superblock durably to each of its members that is writable, and returns those
// that took it. It fails unless that made more copies than the array may lose.
func (w *Writer) Publish(sb *Superblock) (took shelf.Set, err error) {
	sb.Flaws = w.Shelf.Flaws()
	batch := w.Shelf.NewBatch()
	defer batch.Release()
	for _, m := range sb.Members {
		took |= m.Slot.Only()
		batch.WriteDurable(m.Slot, int64(1-w.newest[m.Slot])*copyStride, sb.encode(m.ID))
	}
	took, w.wrote = took&^batch.Run(), true
	for slot := range took.All() {
		w.newest[slot] ^= 1
	}
	if took.Len() <= sb.Layout.Parity {
		return took, fmt.Errorf("%w: only %d drives took the superblock", base.ErrReadOnly, took.Len())
	}
	return took, nil
}

// replace makes next the array's superblock, and leaves sb as it is if that fails.
func (w *Writer) replace(sb *Superblock, next Superblock) (shelf.Set, error) {
	took, err := w.Publish(&next)
	if err == nil {
		*sb = next
	}
	return took, err
}

// Affirm makes sb the array's latest word and begins a run, which must precede any other write
// after a start. An interrupted Publish may have left a later superblock on a
// drive that is absent now, and that one must never win, since the space it
// refers to is about to be reused.
//
// No drive is ever more than two epochs past the last complete Publish: one
// for a half of Advance, two for an Affirm. So Affirm first completes sb, then
// skips two. A tie can only be with another Affirm of the same superblock.
func (w *Writer) Affirm(sb *Superblock) error {
	if _, err := w.Publish(sb); err != nil {
		return err
	}
	next := *sb
	if next.Epoch += 2; next.Lineage.Position().Run == 0 {
		next.Lineage = Lineage{{Step: next.Epoch}} // so that what format 1 left half written is still ours
	}
	w.run = NewRun()
	_, err := w.replace(sb, next)
	return err
}

// Advance publishes a checkpoint whose data is durable. Describe fills it in, and finds in Current
// the drives that hold that data.
//
// The checkpoint is announced first, under the old one. So whoever finds it on any drive knows that
// every current drive had the announcement, and one without it is an old image or another copy's.
// A single write could not tell those from drives that a power cut reached first.
func (w *Writer) Advance(sb *Superblock, describe func(next *Superblock)) error {
	next := *sb
	next.Epoch, next.Lineage, next.Announcing = next.Epoch+1, next.Lineage.then(w.run), true
	took, err := w.replace(sb, next)
	if err != nil {
		return err
	}
	next.Epoch, next.Announcing, next.Current, next.Written = next.Epoch+1, false, took, time.Now()
	for slot := range took.All() {
		next.Taken[slot] = next.Lineage.Position()
	}
	describe(&next)
	_, err = w.replace(sb, next)
	return err
}
