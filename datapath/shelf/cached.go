package shelf

import (
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

// Span is a run of bytes on one drive.
type Span struct {
	Slot   Slot
	Offset int64
	Length int
}

func (s *Shelf) cached(slot Slot) drive.Cached {
	if _, l := s.attached(slot); l != nil && s.Readable().Has(slot) {
		cached, _ := l.drive.(drive.Cached)
		return cached
	}
	return nil
}

// ReadCached fills p from spans, through the kernel's page cache. It checks
// nothing, and reports false if a drive is absent, slow or failing.
func (s *Shelf) ReadCached(spans []Span, p []byte, scratch *buffer.Pool) bool {
	for i, span := range spans {
		d := s.cached(span.Slot)
		if d == nil {
			return false
		}
		if !d.ReadResident(p[:span.Length], span.Offset) {
			return s.readThroughCache(spans[i:], p, scratch)
		}
		p = p[span.Length:]
	}
	return true
}

func (s *Shelf) readThroughCache(spans []Span, p []byte, scratch *buffer.Pool) bool {
	memory, batch := scratch.Get(len(p)), s.NewBatch()
	defer memory.Release()
	defer batch.Release()
	at := 0
	for i, span := range spans {
		if s.cached(span.Slot) == nil {
			return false
		}
		batch.ReadUnlessSlow(span.Slot, span.Offset, memory, at, at+span.Length)
		batch.transfers[i].Verb, at = drive.ReadCached, at+span.Length
	}
	return batch.Run() == 0 && copy(p, memory.Bytes) == at
}

// Splice puts spans in a pipe, unchecked, and reports whether all were in the page cache.
func (s *Shelf) Splice(spans []Span, pipe int) bool {
	for _, span := range spans {
		if d := s.cached(span.Slot); d == nil || !d.Splice(pipe, span.Offset, span.Length) {
			return false
		}
	}
	return true
}
