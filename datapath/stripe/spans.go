package stripe

import "github.com/basalt-storage/basalt/datapath/shelf"

// Spans appends where an extent's own bytes lie, joining them to the last span if they go on from it.
func (s *Store) Spans(spans []shelf.Span, e Extent) (_ []shelf.Span, ok bool) {
	segment, err := s.locate(e)
	for err == nil && e.Length > 0 {
		shard, within := e.Offset/e.shardSize(), e.Offset%e.shardSize()
		span := shelf.Span{Slot: segment.Units[shard].Slot, Offset: s.offset(segment, e.Stripe, shard) + int64(within), Length: min(e.Length, e.shardSize()-within)}
		if last := len(spans) - 1; last >= 0 && spans[last].Slot == span.Slot && spans[last].Offset+int64(spans[last].Length) == span.Offset {
			spans[last].Length += span.Length
		} else {
			spans = append(spans, span)
		}
		e = e.Part(span.Length, e.Length-span.Length)
	}
	return spans, err == nil
}

// ReadCached is the shelf's, within the store's memory for reads.
func (s *Store) ReadCached(spans []shelf.Span, p []byte) bool {
	return s.shelf.ReadCached(spans, p, s.reads)
}
