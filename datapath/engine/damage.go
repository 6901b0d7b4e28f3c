package engine

import (
	"errors"

	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Span is a run of bytes of a map.
type Span struct{ Offset, Length int64 }

// Loss is the bytes of one map that cannot be read. Each block is healed by a write that covers it whole, or an unmap.
type Loss struct {
	// Spans are in order. Beneath a lost page they take in blocks that were never written, even beyond a volume's end.
	Spans []Span
	Bytes int64
	// Widened is set if the spans were too many to list, and so take in sound bytes between them.
	Widened bool
}

func lossInBytes(blocks collect.Loss) Loss {
	loss := Loss{Bytes: blocks.Blocks * BlockSize, Widened: blocks.Widened}
	for _, r := range blocks.Ranges {
		loss.Spans = append(loss.Spans, Span{int64(r.From) * BlockSize, int64(r.To-r.From) * BlockSize})
	}
	return loss
}

// Losses is what is known to be lost. It follows writes by a checkpoint, and new damage by a walk of all maps.
type Losses struct{ list collect.Losses }

// Losses returns the present list, in constant time.
func (e *Engine) Losses() Losses { return Losses{e.collector.Losses()} }

// Pending reports whether damage has been found that the list does not show yet.
func (l Losses) Pending() bool { return l.list.Pending }

// Maps returns how many maps have lost something.
func (l Losses) Maps() int { return len(l.list.Maps) }

// Of returns what one map has lost.
func (l Losses) Of(id MapID) Loss { return lossInBytes(l.list.Maps[uint64(id)]) }

func (e *Engine) contents() (all []collect.Content) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.awaitOverlays()
	for id, m := range e.maps {
		all = append(all, collect.Content{Map: uint64(id), Version: m.blocks.Freeze()})
	}
	return all
}

// checkReadable keeps a copy of ids from spreading a loss to where the list does not expect one.
func (e *Engine) checkReadable(ids []heap.ID) error {
	if !e.collector.Troubled() {
		return nil
	}
	return e.heap.ReadPages(ids, make([]byte, len(ids)*BlockSize), shelf.Awaited)
}

func (e *Engine) verifyLabels() int64 {
	e.checkpointing.Lock()
	defer e.checkpointing.Unlock()
	e.restateFrontiers()
	return e.labels.Verify()
}

func (e *Engine) enrolled() (slots shelf.Set) {
	for _, m := range e.shelf.Members() {
		slots |= m.Slot.Only()
	}
	return slots
}

// whole returns the drives that can be read, and are not known to lack anything.
func (e *Engine) whole() shelf.Set { return e.shelf.Readable() &^ e.shelf.Flaws().Behind }

// readable reports whether the drives that answer are enough for everything stored, but for what the owner has given up.
func (e *Engine) readable() bool { return e.readableWith(e.shelf.Readable()) }

func (e *Engine) readableWith(drives shelf.Set) bool {
	drives &^= e.shelf.Flaws().Behind
	absent, forsaken := e.enrolled()&^drives, shelf.Set(e.forsaken.Load())
	if absent.Len() <= e.shelf.Parity || absent&^forsaken == 0 {
		return true
	}
	if e.stripes == nil { // the tables are still being read
		return false
	}
	for _, t := range e.tables.all() {
		if !t.ReadableWith(drives | forsaken) {
			return false
		}
	}
	return e.stripes.Unreadable(drives, forsaken) == 0
}

// verdict takes damage to be lasting only if the read fails again between two moments at which the
// drives are well: enough of them answer to read everything, and to write. A loose cable or a
// backplane that resets fails the same reads as a bad sector, and must not cost a byte.
func (e *Engine) verdict(read func() error) (lasting bool, err error) {
	well := func() bool {
		answering := e.shelf.Answering()
		return answering.Len() > e.shelf.Parity && e.readableWith(answering)
	}
	attachments, before := e.shelf.Attachments(), well()
	err = read()
	return errors.Is(err, ErrDamaged) && before && well() && e.shelf.Attachments() == attachments, err
}
