package engine

import (
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/datapath/blockmap"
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

// Peek is a short cut to verbatim bytes, at any alignment: it reads just those,
// through the kernel's page cache, and checks nothing. If it reports false, or
// the caller's own checksum fails, Read has the right bytes.
func (m *Map) Peek(p []byte, offset int64) bool {
	return m.withSpans(offset, len(p), func(spans []shelf.Span) bool { return m.engine.stripes.ReadCached(spans, p) })
}

// Splice is Peek into a pipe, by reference, and only for bytes that are in the page cache.
func (m *Map) Splice(pipe int, offset int64, length int) bool {
	return m.withSpans(offset, length, func(spans []shelf.Span) bool { return m.engine.shelf.Splice(spans, pipe) })
}

func (m *Map) withSpans(offset int64, length int, use func([]shelf.Span) bool) bool {
	if offset < 0 || length <= 0 || length > MaxTransfer || offset > MaxMapSize-int64(length) {
		return false
	}
	phase, err := m.enter(blockmap.Block(length / BlockSize))
	if err != nil {
		return false
	}
	defer m.engine.grace.leave(phase)
	t := transfers.Get().(*transfer)
	defer transfers.Put(t)
	skip := int(offset % BlockSize)
	ids := t.ids[:(skip+length+BlockSize-1)/BlockSize]
	ok := m.blocks.Lookup(blockmap.Block(offset/BlockSize), ids) == nil
	if ok {
		t.spans, ok = m.engine.heap.Spans(t.spans[:0], ids, skip, length)
	}
	return ok && use(t.spans)
}
