package stripe

import "github.com/basalt-storage/basalt/datapath/shelf"

// Spans appends where an extent's own bytes lie, joining them to the last span if they go on from it.
func (s *Store) Spans(spans []shelf.Span, e Extent) (_ []shelf.Span, ok bool) {
	segment, err := s.locate(e)
	for err == nil && e.Length > 0 {
		shard, within := e.Offset/e.shardSize(), e.Offset%e.shardSize()
		span := shelf.Span{Slot: segment.Units[shard].Slot, Offset: s.offset(segment, e.Stripe, shard) + int64(within), Length: min(e.Length, e.shardSize()-within)}
		spans, e = shelf.AppendSpan(spans, span), e.Part(span.Length, e.Length-span.Length)
	}
	return spans, err == nil
}

// Peek is the shelf's, within the store's memory for reads.
func (s *Store) Peek(peeks []shelf.Peek) { s.shelf.Peek(peeks, s.reads) }
