package engine

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// WriteVerbatim is Write for whole blocks that are to be stored unreduced, for
// Peek and Splice. It works on a full array, for as long as the reserve allows, so
// the caller asks Admit before it takes on new data.
func (m *Map) WriteVerbatim(p []byte, offset int64, durable bool) error {
	r, err := touched(offset, int64(len(p)), MaxTransfer)
	if err != nil || (offset|int64(len(p)))%BlockSize != 0 {
		return fmt.Errorf("%d bytes at %d are not whole blocks within the limits", len(p), offset)
	}
	e, size := m.engine, int64(len(p))
	if err := e.admitUpkeep(size); err != nil {
		return err
	}
	c, err := m.change(r, func(t *transfer) (*commit, error) {
		blocks, ids := make([]heap.Block, 0, r.to-r.from), t.ids[:r.to-r.from]
		for block := range slices.Chunk(p, BlockSize) {
			blocks = append(blocks, heap.Verbatim(block))
		}
		if err := e.heap.Append(blocks, ids); err != nil {
			return nil, err
		}
		return m.assign(r.from, ids)
	})
	if e.collector.Redeem(size); err != nil {
		return err
	}
	e.hostWritten.Add(size)
	return finish(c, durable)
}

// Admit waits until the array has room for so many bytes of new data, or says why it has none.
func (m *Map) Admit(size int64) error {
	err := m.engine.admit(size)
	if err == nil {
		m.engine.collector.Redeem(size)
	}
	return err
}

// Crowded reports whether the array is nearly full.
func (m *Map) Crowded() bool { return m.engine.collector.Crowded() }

// Locate appends where verbatim bytes lie on the drives, at any alignment. It reports
// false if some are not there yet. The collector may move them at any time.
func (m *Map) Locate(spans []shelf.Span, offset int64, length int) (_ []shelf.Span, ok bool) {
	if offset < 0 || length <= 0 || length > MaxTransfer || offset > MaxMapSize-int64(length) {
		return spans, false
	}
	phase, err := m.enter(0)
	if err != nil {
		return spans, false
	}
	defer m.engine.grace.leave(phase)
	t := transfers.Get().(*transfer)
	defer transfers.Put(t)
	skip := int(offset % BlockSize)
	ids := t.ids[:(skip+length+BlockSize-1)/BlockSize]
	if m.blocks.Lookup(blockmap.Block(offset/BlockSize), ids) != nil {
		return spans, false
	}
	return m.engine.heap.Spans(spans, ids, skip, length)
}

// Peek is a short cut to bytes that Locate once found: it reads just those, and checks
// nothing. They may be anybody's by now. If the caller's own checksum fails, Read has the right bytes.
func (m *Map) Peek(peeks []shelf.Peek) {
	m.engine.load.NoteCommand(len(peeks))
	m.engine.stripes.Peek(peeks)
}

// Splice is Peek into a pipe, by reference, and only for bytes that are in the page cache.
func (m *Map) Splice(pipe int, spans []shelf.Span) (drive.Edition, bool) {
	m.engine.load.NoteCommand(len(spans))
	return m.engine.shelf.Splice(spans, pipe)
}
