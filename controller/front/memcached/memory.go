package memcached

import (
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/items"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

// Resources are what the servers of one process share.
//
// No slow client may hold up another. So memory is of two kinds: what a connection may hold while it waits
// for its client, and what a connection may wait for.
//
// Spare memory is the first, and there is always a way to do without it. A connection with no wide workspace
// makes a narrow one, which the limit on connections pays for. A long value stays in the socket until it has all
// come (upload.go), a long line of keys is answered in parts (retrieval.go), and a long
// reply is read again each time that the socket can take more of it (replies.go).
//
// The buffers for whole requests and for records are the second, and are waited for in that order.
type Resources struct {
	maxConnections           int64
	places                   *semaphore.Weighted
	spare, requests, records *buffer.Pool

	mu       sync.Mutex
	conduits []*itemlog.Conduit // idle
	lent     int
}

// NewResources takes the memory budget of the whole process.
func NewResources(memory int64) *Resources {
	quarter, connections := memory/bufferPart/4, max(minConnections, memory/memoryPerConnection)
	return &Resources{
		maxConnections: connections, places: semaphore.NewWeighted(connections),
		spare: buffer.NewPool(2 * quarter), requests: buffer.NewPool(quarter), records: buffer.NewPool(quarter),
	}
}

// Close comes after that of every server.
func (r *Resources) Close() {
	for _, conduit := range r.conduits {
		conduit.Close()
	}
	r.conduits = nil
}

// borrowConduit returns nil if there is none to be had.
func (r *Resources) borrowConduit() (conduit *itemlog.Conduit) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := len(r.conduits) - 1; last >= 0 {
		conduit, r.conduits = r.conduits[last], r.conduits[:last]
	} else if r.lent < maxConduits {
		conduit, _ = itemlog.NewConduit() // the value is read and written instead
	}
	if conduit != nil {
		r.lent++
	}
	return conduit
}

func (r *Resources) returnConduit(conduit *itemlog.Conduit) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conduits = append(r.conduits, conduit)
	r.lent--
}

// A workspace is the memory that a connection has while it has work.
type workspace struct {
	wide                      *buffer.Buffer
	shortRequest, shortRecord []byte
}

func (c *connection) equip() {
	if c.shortRequest != nil {
		return
	}
	var memory []byte
	if c.wide = c.shared.spare.TryGet(wideWorkspace); c.wide != nil {
		memory = c.wide.Bytes
	} else {
		memory = make([]byte, narrowWorkspace)
	}
	first, second := len(memory)*3/8, len(memory)*5/8
	c.shortRequest, c.shortRecord, c.out = memory[:first:first], memory[first:second:second], memory[second:second]
	c.in = c.shortRequest[:0]
}

// roomFor is the store's Room.
func (c *connection) roomFor(n int) []byte {
	switch needed := n + c.extra; {
	case needed <= len(c.recordMemory()):
	case needed <= wideWorkspace/4:
		release(&c.record)
		c.shortRecord = make([]byte, needed)
	default:
		release(&c.record)
		c.record = c.shared.records.Get(needed)
	}
	return c.recordMemory()[:n]
}

func (c *connection) recordMemory() []byte {
	if c.record != nil {
		return c.record.Bytes[:cap(c.record.Bytes)]
	}
	return c.shortRecord
}

func release(held **buffer.Buffer) {
	if *held != nil {
		(*held).Release()
		*held = nil
	}
}

// releaseAll also forgets what points into the buffers, which would keep them from Go's collector.
func (c *connection) releaseAll() {
	release(&c.record)
	release(&c.request)
	release(&c.wide)
	c.dropLookahead()
	c.workspace, c.item, c.in, c.out, c.upcoming = workspace{}, items.Item{}, nil, nil, upcoming{}
	clear(c.words[:])
}
