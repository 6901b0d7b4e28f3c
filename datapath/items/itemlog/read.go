package itemlog

import (
	"cmp"
	"fmt"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Room returns n bytes for one record, at most MaxRoom. It may be called again, and may then reuse them.
type Room func(n int) []byte

// A Want is a record to be read.
type Want struct {
	Place
	// Warm says that it is likely to be read again soon, and so is worth keeping in memory.
	Warm bool
}

// A Batch reads several records with one wait for the drives, by the short cuts alone. The zero Batch is empty.
type Batch struct {
	wants []Want
	peeks []shelf.Peek
	spans []shelf.Span
	size  int
}

// Add asks for a record.
func (b *Batch) Add(w Want) { b.wants, b.size = append(b.wants, w), b.size+w.Length }

// Len returns how many records have been asked for.
func (b *Batch) Len() int { return len(b.wants) }

// Size returns the memory that they need.
func (b *Batch) Size() int { return b.size }

// Reset empties the batch, and lets go of its memory.
func (b *Batch) Reset() {
	clear(b.peeks)
	*b = Batch{wants: b.wants[:0], peeks: b.peeks[:0], spans: b.spans[:0]}
}

// Fetch reads a batch into memory.
func (l *Log) Fetch(b *Batch, memory []byte) {
	for _, w := range b.wants {
		p := shelf.Peek{Into: memory[:w.Length:w.Length], Keep: w.Warm}
		if p.Done = l.fromBuffers(w.At, p.Into) || w.Warm && l.config.Hot.get(l.name, w.At, p.Into); !p.Done {
			before := len(b.spans)
			b.spans = l.locate(b.spans, w.Place)
			p.Spans = b.spans[before:]
		}
		b.peeks, memory = append(b.peeks, p), memory[w.Length:]
	}
	l.config.Map.Peek(b.peeks)
}

// Take checks the record at a position, and reports false if the batch does not have it whole.
func (l *Log) Take(b *Batch, at Position, r *Record) bool {
	for i := range b.peeks {
		w, p := &b.wants[i], &b.peeks[i]
		if w.At != at {
			continue
		}
		if !p.Done || !r.decode(l.config.Salt, at, p.Into) {
			l.places.forget(w.Place)
			return false
		}
		if w.Warm && len(p.Spans) > 0 {
			l.config.Hot.put(l.name, at, r.bytes)
		}
		return true
	}
	return false
}

var batches = sync.Pool{New: func() any { return new(Batch) }}

// Read reads one record, and checks it.
func (l *Log) Read(w Want, room Room, r *Record) error {
	b := batches.Get().(*Batch)
	defer batches.Put(b)
	defer b.Reset()
	b.Add(w)
	if l.Fetch(b, room(w.Length)); l.Take(b, w.At, r) {
		return nil
	}
	data, err := l.readSurely(w.Place, room)
	if err != nil || !r.decode(l.config.Salt, w.At, data) {
		return cmp.Or(err, damaged(w.At))
	}
	return nil
}

// ReadHeading reads only the start of a record. The array's own checksums vouch for it.
func (l *Log) ReadHeading(p Place, room Room) (Heading, error) {
	var err error
	data := room(maxHeading)
	if !l.fromBuffers(p.At, data) {
		if data, err = l.readSurely(Place{p.At, min(p.Length, maxHeading)}, room); err != nil {
			return Heading{}, err
		}
	}
	if h, line := decodeHeading(data); line > 0 {
		return h, nil
	}
	return Heading{}, damaged(p.At)
}

func damaged(at Position) error {
	return fmt.Errorf("%w: the record at %d of a cache", base.ErrDamaged, at)
}

func (l *Log) readSurely(p Place, room Room) ([]byte, error) {
	skip := int(p.At - blockStart(p.At))
	blocks := room(base.AlignUp(skip + p.Length))
	return blocks[skip:], l.readBlocks(blockStart(p.At), blocks)
}

// readBlocks is the sure way to read: with the array's own checksums, and its parity.
func (l *Log) readBlocks(from Position, blocks []byte) error {
	return l.eachPart(from, int64(len(blocks)), func(offset, done, length int64) error {
		return l.config.Map.Read(blocks[done:][:length], offset)
	})
}
