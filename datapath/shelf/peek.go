package shelf

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

// Span is a run of bytes on one drive.
type Span struct {
	Slot   Slot
	Offset int64
	Length int
}

// AppendSpan joins a span to the last one if it goes on from there.
func AppendSpan(spans []Span, next Span) []Span {
	if last := len(spans) - 1; last >= 0 && spans[last].Slot == next.Slot && spans[last].Offset+int64(spans[last].Length) == next.Offset {
		spans[last].Length += next.Length
		return spans
	}
	return append(spans, next)
}

// A Peek asks for the bytes of some spans, unchecked.
type Peek struct {
	Spans []Span
	Into  []byte
	// Keep has them read through the kernel's page cache. Filling that costs as much as the
	// read itself, and takes whole pages, so it is for bytes that are likely to be wanted again.
	Keep bool
	// Done is set unless there are no spans, or a drive is absent, slow or failing.
	Done bool
}

// cached returns nil unless a span can be read. It may be from a drive that has since been replaced.
func (s *Shelf) cached(span Span) drive.Cached {
	if _, l := s.attached(span.Slot); l != nil && s.Readable().Has(span.Slot) && span.Offset+int64(span.Length) <= l.drive.Size() {
		cached, _ := l.drive.(drive.Cached)
		return cached
	}
	return nil
}

// Peek does those that are not Done, with one batch for all that must come from the drives.
func (s *Shelf) Peek(peeks []Peek, scratch *buffer.Pool) {
	size := 0
	for i := range peeks {
		p := &peeks[i]
		if p.Done = p.Done || p.Keep && s.readResident(p); !p.Done && len(p.Spans) > 0 {
			size += len(p.Into) + s.margins(p.Spans)
		}
	}
	if size > 0 {
		memory := scratch.Get(size)
		defer memory.Release()
		s.peekAtDrives(peeks, memory)
	}
}

// margins is at least what widening the spans to sectors, and aligning them in memory, adds.
func (s *Shelf) margins(spans []Span) (total int) {
	for _, span := range spans {
		if d := s.cached(span); d != nil {
			total += 3 * d.Sector()
		}
	}
	return total
}

func (s *Shelf) readResident(p *Peek) bool {
	into := p.Into
	for _, span := range p.Spans {
		if d := s.cached(span); d == nil || !d.ReadResident(into[:span.Length], span.Offset) {
			return false
		}
		into = into[span.Length:]
	}
	return len(p.Spans) > 0
}

func (s *Shelf) peekAtDrives(peeks []Peek, memory *buffer.Buffer) {
	batch, at := s.NewBatch(), 0
	defer batch.Release()
	for i := range peeks {
		if p := &peeks[i]; !p.Done {
			at = s.addPeek(batch, p, memory, at)
		}
	}
	batch.Run()
	transfers := batch.transfers
	for i := range peeks {
		if p := &peeks[i]; !p.Done {
			p.take(transfers[:len(p.Spans)], memory.Bytes)
			transfers = transfers[len(p.Spans):]
		}
	}
}

// addPeek adds a read for each span, widened to whole sectors, and returns where in memory they end.
func (s *Shelf) addPeek(batch *Batch, p *Peek, memory *buffer.Buffer, at int) int {
	for i, span := range p.Spans {
		d := s.cached(span)
		if d == nil || at+span.Length+3*d.Sector() > len(memory.Bytes) { // the drive has only just come
			p.Spans = p.Spans[:i]
			break
		}
		verb, sector := drive.Read, d.Sector()
		if p.Keep {
			verb, sector = drive.ReadCached, 1
		}
		skip := int(span.Offset % int64(sector))
		from := base.DivideUp(at, sector) * sector
		at = from + base.DivideUp(skip+span.Length, sector)*sector
		batch.ReadUnlessSlow(span.Slot, span.Offset-int64(skip), memory, from, at)
		batch.transfers[batch.count-1].Verb = verb
	}
	return at
}

func (p *Peek) take(transfers []*transfer, memory []byte) {
	filled := 0
	for i, t := range transfers {
		if t.err != nil {
			return
		}
		filled += copy(p.Into[filled:], memory[t.at+int(p.Spans[i].Offset-t.Offset):][:p.Spans[i].Length])
	}
	p.Done = filled == len(p.Into)
}

// Splice puts spans in a pipe, unchecked, and reports whether all were in the page cache.
func (s *Shelf) Splice(spans []Span, pipe int) (all drive.Edition, ok bool) {
	for _, span := range spans {
		d := s.cached(span)
		if d == nil {
			return 0, false
		}
		edition, ok := d.Splice(pipe, span.Offset, span.Length)
		if !ok {
			return 0, false
		}
		all += edition
	}
	return all, true
}
