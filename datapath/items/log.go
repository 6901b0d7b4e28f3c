package items

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The map: a header, two places for images of the index, and a ring for the log.
const (
	imageArea = 1 << 40
	logArea   = 3 * imageArea
	mapEnd    = logArea + ringSize
)

// log buffers the newest records, and writes them a chunk at a time. It has no
// goroutine: whoever fills a chunk, or needs it durable, writes it for all.
type log struct {
	contents *engine.Map
	salt     uint64
	chunk    int
	durable  bool
	// head is the oldest record that is kept. Tail changes under mu.
	head, tail atomic.Uint64

	// writing is held while the buffer goes to the map, and guards the two fields below it.
	writing sync.Mutex
	out     []byte
	// prepare is called before each write.
	prepare func() error

	mu      sync.Mutex
	buffer  []byte // from a block's start up to the tail
	written position
}

func (l *log) start() position { return position(l.head.Load()) }
func (l *log) end() position   { return position(l.tail.Load()) }
func (l *log) size() int64     { return -int64(l.start()) + int64(l.end()) }

func blockStart(at position) position { return base.AlignDown(at) }

// eachPart visits where a part of the log is in the map: in two places if it wraps.
func eachPart(from position, length int64, visit func(offset, done, length int64) error) error {
	first := min(length, int64(ringSize-from%ringSize))
	if err := visit(logArea+int64(from%ringSize), 0, first); err != nil || first == length {
		return err
	}
	return visit(logArea, first, length-first)
}

// append returns where a new record went.
func (l *log) append(key []byte, item *Item) (position, int, error) {
	return l.add(func(buffer []byte) []byte { return appendRecord(buffer, key, item) })
}

func (l *log) add(encode func([]byte) []byte) (at position, length int, err error) {
	l.mu.Lock()
	for l.end()-l.written >= position(l.chunk) {
		behind := l.written
		l.mu.Unlock()
		if err := l.writeUpTo(behind + 1); err != nil {
			return 0, 0, err
		}
		l.mu.Lock()
	}
	defer l.mu.Unlock()
	at, start := l.end(), len(l.buffer)
	l.buffer = encode(l.buffer)
	seal(l.salt, at, l.buffer[start:])
	l.tail.Add(uint64(len(l.buffer) - start))
	return at, len(l.buffer) - start, nil
}

// flush puts every record so far in the map, durably if the store is.
func (l *log) flush() error { return l.writeUpTo(l.end()) }

// writeUpTo writes whole records, at one instant. It writes the last block again each time until that is full.
func (l *log) writeUpTo(wanted position) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.written >= wanted {
		return nil
	}
	l.mu.Lock()
	from, to := blockStart(l.written), l.end()
	out := base.Encoder(append(l.out[:0], l.buffer...))
	l.mu.Unlock()
	out.PadTo(base.AlignUp(len(out)))
	l.out = out
	if err := l.prepare(); err != nil {
		return err
	}
	if err := eachPart(from, int64(len(out)), func(offset, done, length int64) error {
		return l.contents.WriteVerbatim(out[done:][:length], offset, l.durable)
	}); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.buffer, l.written = l.buffer[:copy(l.buffer, l.buffer[blockStart(to)-from:])], to
	return nil
}

// skipTo empties the log, and has it go on from a block's start. It requires l.writing.
func (l *log) skipTo(at position) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.buffer, l.written = l.buffer[:0], at
	l.tail.Store(uint64(at))
	l.head.Store(uint64(at))
}

// fromBuffer fills data if the record that it starts with has not been written yet.
func (l *log) fromBuffer(at position, data []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if at < l.written {
		return false
	}
	copy(data, l.buffer[at-blockStart(l.written):])
	return true
}

// readBlocks is the sure way to read: with the array's own checksums, and its parity.
func (l *log) readBlocks(from position, blocks []byte) error {
	return eachPart(from, int64(len(blocks)), func(offset, done, length int64) error {
		return l.contents.Read(blocks[done:][:length], offset)
	})
}

// read returns an entry's record, checked.
func (l *log) read(e entry, room Room) (record, error) {
	at := e.position(l.end())
	data := room(e.length())
	if l.fromBuffer(at, data) || at%ringSize+position(len(data)) <= ringSize && l.contents.Peek(data, logArea+int64(at%ringSize)) {
		if r, ok := decodeRecord(l.salt, at, data); ok {
			return r, nil
		}
	}
	skip := int(at - blockStart(at))
	blocks := room(base.AlignUp(skip + e.length()))
	err := l.readBlocks(blockStart(at), blocks)
	if r, ok := decodeRecord(l.salt, at, blocks[skip:]); ok && err == nil {
		return r, nil
	}
	return record{}, cmp.Or(err, fmt.Errorf("%w: the record at %d of a cache", base.ErrDamaged, at))
}

// scan visits the written records from one on, until visit has had enough or
// they end. It returns where the next would be.
func (l *log) scan(at position, window []byte, visit func(position, *record) (more bool, err error)) (position, error) {
	for size := min(len(window), base.AlignUp(l.chunk)+base.BlockSize); ; {
		from := blockStart(at)
		if err := l.readBlocks(from, window[:size]); err != nil {
			return at, err
		}
		for {
			data := window[at-from : size]
			r, ok := decodeRecord(l.salt, at, data)
			if needed := max(recordLength(data), recordHeaderSize+grain); !ok && needed > len(data) {
				size = max(size, base.AlignUp(int(at%base.BlockSize)+needed))
				break
			} else if !ok {
				return at, nil
			}
			if more, err := visit(at, &r); !more || err != nil {
				return at, err
			}
			at += position(len(r.bytes))
		}
	}
}
