// Package itemlog is a cache's log of records, which grows at its tail and is cut off at its head.
//
// The log lies verbatim in one of the engine's maps, so it has the array's parity, journal, rebuild
// and scrub, and a read can still go straight to a record's bytes on a drive. Every record has a
// checksum that is tied to its position. So the short cuts, which are records kept in memory,
// remembered places on the drives and the kernel's page cache, are never invalidated: what comes
// by one is checked, and if it fails, the record is read as a volume's blocks would be.
package itemlog

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// RingSize is how much of the map the log goes round in. It is twice the longest log or so.
	RingSize = 4 << 40
	// MaxTrim is the most that the head may move at once, and so the most that a crash can leave mapped behind it.
	MaxTrim = 1 << 40
)

// Config describes a log.
type Config struct {
	Map *engine.Map
	// Offset is where the ring starts in the map.
	Offset int64
	Salt   uint64
	// Chunk is how much is gathered before it is written.
	Chunk   int
	Durable bool
	// Prepare is called before each write.
	Prepare func() error
	Hot     *Hot
	// PlacesMemory is for remembering where the log lies on the drives.
	PlacesMemory int64
}

// A Log is safe for concurrent use. It has no goroutine: whoever fills a chunk, or needs it durable, writes it for all.
//
// An append takes only its position under a lock, and copies and sums its bytes alongside others. Two
// buffers take turns, so that one fills while the other is written.
type Log struct {
	config Config
	// Records from head to tail are kept, and those before written are in the map.
	head, written, tail atomic.Uint64
	trimmed             Position // the map has nothing before it
	name                uint64   // among the logs that share the hot records
	places              places
	checked             checked

	// queue is for appends that have found the buffer full. While there are any, none overtakes them.
	queue  sync.Mutex
	queued atomic.Int32
	// writing is held while a buffer goes to the map.
	writing sync.Mutex
	// swapping is held for reading while bytes are copied to or from a buffer.
	swapping       sync.RWMutex
	filling, going chunk
}

// A chunk is the log's bytes from a block's start. The records that it answers for start at first, and end at end once it is going.
type chunk struct {
	memory     []byte
	first, end Position
}

func (c *chunk) from(at Position) []byte { return c.memory[at-blockStart(c.first):] }

// New returns a log that can be scanned. Resume or Reset must come before the first append.
func New(config Config) *Log {
	l := &Log{config: config, name: rand.Uint64()}
	l.places.init(config.PlacesMemory)
	size := base.AlignUp(config.Chunk) + MaxRoom + base.BlockSize
	l.filling.memory, l.going.memory = make([]byte, size), make([]byte, size)
	return l
}

// Head returns the position of the oldest record.
func (l *Log) Head() Position { return Position(l.head.Load()) }

// Tail returns where the next record will go.
func (l *Log) Tail() Position { return Position(l.tail.Load()) }

// Size returns the bytes between the two.
func (l *Log) Size() int64 { return -int64(l.Head()) + int64(l.Tail()) }

func blockStart(at Position) Position { return base.AlignDown(at) }

// eachPart visits where a part of the log is in the map: in two places if it wraps.
func (l *Log) eachPart(from Position, length int64, visit func(offset, done, length int64) error) error {
	first := min(length, int64(RingSize-from%RingSize))
	if err := visit(l.offset(from), 0, first); err != nil || first == length {
		return err
	}
	return visit(l.config.Offset, first, length-first)
}

func (l *Log) offset(at Position) int64 { return l.config.Offset + int64(at%RingSize) }

// Resume goes on with a log that is in the map.
func (l *Log) Resume(head, tail Position) error {
	l.restart(head, tail)
	if l.trimmed = blockStart(head - min(head, MaxTrim)); tail == blockStart(tail) {
		return nil
	}
	return l.readBlocks(blockStart(tail), l.filling.memory[:base.BlockSize])
}

// Reset empties the log, and calls erase while nothing can be written. No append or Trim may be under way.
func (l *Log) Reset(erase func(next Position) error) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.trimmed = base.AlignUp(l.Tail())
	l.restart(l.trimmed, l.trimmed)
	return erase(l.trimmed)
}

func (l *Log) restart(head, tail Position) {
	l.swapping.Lock()
	defer l.swapping.Unlock()
	l.filling.first, l.going.first, l.going.end = tail, tail, tail
	l.tail.Store(uint64(tail))
	l.written.Store(uint64(tail))
	l.head.Store(uint64(head))
}

// Append adds a record.
func (l *Log) Append(h *Heading, value []byte) (Place, error) {
	var memory [maxHeading]byte
	heading := appendHeading(memory[:0], h, len(value))
	return l.add(lengthOf(heading, value), func(record []byte) { fill(record, heading, value) })
}

// Copy adds a record that has been read.
func (l *Log) Copy(r *Record) (Place, error) {
	return l.add(len(r.bytes), func(record []byte) { copy(record, r.bytes) })
}

func (l *Log) add(length int, fill func(record []byte)) (Place, error) {
	if l.queued.Load() == 0 {
		if p, ok := l.tryAdd(length, fill); ok {
			return p, nil
		}
	}
	p, sealed, err := l.addInTurn(length, fill)
	if err == nil && sealed > 0 {
		_ = l.WriteUpTo(sealed) // whoever next needs that written tries again
	}
	return p, err
}

// addInTurn also returns the end of the chunk that it has left to be written, if any.
func (l *Log) addInTurn(length int, fill func(record []byte)) (_ Place, sealed Position, err error) {
	l.queued.Add(1)
	defer l.queued.Add(-1)
	l.queue.Lock()
	defer l.queue.Unlock()
	for err == nil {
		if p, ok := l.tryAdd(length, fill); ok {
			return p, sealed, nil
		}
		sealed, err = l.makeRoom()
	}
	return Place{}, 0, err
}

func (l *Log) makeRoom() (sealed Position, err error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	if err = l.writeGoing(); err == nil && l.isFull(l.Tail()) {
		l.swap()
	}
	return l.going.end, err
}

func (l *Log) isFull(tail Position) bool { return tail-l.filling.first >= Position(l.config.Chunk) }

func (l *Log) tryAdd(length int, fill func(record []byte)) (Place, bool) {
	l.swapping.RLock()
	defer l.swapping.RUnlock()
	for at := l.Tail(); !l.isFull(at); at = l.Tail() {
		if l.tail.CompareAndSwap(uint64(at), uint64(at)+uint64(length)) {
			record := l.filling.from(at)[:length]
			fill(record)
			seal(l.config.Salt, at, record)
			return Place{at, length}, true
		}
	}
	return Place{}, false
}

// Flush puts every record so far in the map, durably if the log is.
func (l *Log) Flush() error { return l.WriteUpTo(l.Tail()) }

// WriteUpTo is Flush for the records that start before a position.
func (l *Log) WriteUpTo(wanted Position) error {
	if !l.config.Durable && Position(l.written.Load()) >= wanted { // a durable one waits for a Reset too
		return nil
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	for Position(l.written.Load()) < wanted {
		if Position(l.written.Load()) == l.going.end {
			l.swap()
		}
		if err := l.writeGoing(); err != nil {
			return err
		}
	}
	return nil
}

// swap starts the next chunk with this one's last block, which is written again each time until it is full.
func (l *Log) swap() {
	l.swapping.Lock()
	defer l.swapping.Unlock()
	end := l.Tail()
	l.filling, l.going = chunk{memory: l.going.memory, first: end}, chunk{l.filling.memory, l.filling.first, end}
	copy(l.filling.memory, l.going.from(blockStart(end))[:end-blockStart(end)])
	clear(l.going.from(end)[:base.AlignUp(end)-end])
}

// writeGoing writes whole records, at one instant. It requires l.writing.
func (l *Log) writeGoing() error {
	c := &l.going
	if Position(l.written.Load()) == c.end {
		return nil
	}
	if err := l.config.Prepare(); err != nil {
		return err
	}
	from := blockStart(c.first)
	err := l.eachPart(from, int64(base.AlignUp(c.end)-from), func(offset, done, length int64) error {
		return l.config.Map.WriteVerbatim(c.memory[done:][:length], offset, l.config.Durable)
	})
	if err == nil {
		l.written.Store(uint64(c.end))
	}
	return err
}

// fromBuffers fills data if the record that it starts with has not been written yet.
func (l *Log) fromBuffers(at Position, data []byte) bool {
	if at < Position(l.written.Load()) {
		return false
	}
	l.swapping.RLock()
	defer l.swapping.RUnlock()
	c := &l.filling
	if at < c.first {
		c = &l.going
	}
	if at < c.first {
		return false
	}
	// Only the record's own bytes, since those after it may be being filled.
	source := c.from(at)
	h, _ := decodeHeading(source)
	copy(data, source[:h.Length])
	return true
}

// Trim moves the head, and gives back the space behind it once that comes to a chunk. One goroutine at a time may call it.
func (l *Log) Trim(head Position) error {
	l.head.Store(uint64(head))
	length := int64(blockStart(head) - l.trimmed)
	if length < int64(l.config.Chunk) {
		return nil
	}
	err := l.eachPart(l.trimmed, length, func(offset, _, length int64) error { return l.config.Map.Unmap(offset, length, false) })
	if err == nil {
		l.trimmed = blockStart(head)
	}
	return err
}
