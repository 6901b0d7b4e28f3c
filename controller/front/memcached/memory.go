package memcached

import (
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/items"
)

// Resources are what the servers of one process share.
//
// A connection has a workspace only while it has work. Nobody waits for one: if the wide ones are
// gone, it makes a narrow one, which the limit on connections pays for. So slow clients cannot
// delay small requests. A long request waits for a buffer from one pool, and then a long record
// for one from another. Nobody holds two of either, and time-outs end those that hold one idly.
type Resources struct {
	maxConnections                int64
	places                        *semaphore.Weighted
	workspaces, requests, records *buffer.Pool

	mu       sync.Mutex
	conduits []*items.Conduit // idle
	lent     int
}

// NewResources takes the memory budget of the whole process.
func NewResources(memory int64) *Resources {
	third, connections := memory/bufferPart/3, max(minConnections, memory/memoryPerConnection)
	return &Resources{
		maxConnections: connections, places: semaphore.NewWeighted(connections),
		workspaces: buffer.NewPool(third), requests: buffer.NewPool(third), records: buffer.NewPool(third),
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
func (r *Resources) borrowConduit() (conduit *items.Conduit) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if last := len(r.conduits) - 1; last >= 0 {
		conduit, r.conduits = r.conduits[last], r.conduits[:last]
	} else if r.lent < maxConduits {
		conduit, _ = items.NewConduit() // the value is read and written instead
	}
	if conduit != nil {
		r.lent++
	}
	return conduit
}

func (r *Resources) returnConduit(conduit *items.Conduit) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conduits = append(r.conduits, conduit)
	r.lent--
}

type workspace struct {
	wide                      *buffer.Buffer
	shortRequest, shortRecord []byte
}

func (c *connection) equip() {
	if c.shortRequest != nil {
		return
	}
	var memory []byte
	if c.wide = c.server.config.Resources.workspaces.TryGet(wideWorkspace); c.wide != nil {
		memory = c.wide.Bytes
	} else {
		memory = make([]byte, narrowWorkspace)
	}
	first, second := len(memory)*3/8, len(memory)*5/8
	c.shortRequest, c.shortRecord, c.out = memory[:first:first], memory[first:second:second], memory[second:second]
	c.in = c.shortRequest[:0]
}

// keep moves the start of a request to memory that can take more of it.
func (c *connection) keep(start []byte) {
	switch {
	case c.needed <= len(c.shortRequest):
		c.in = c.shortRequest[:copy(c.shortRequest, start)]
		release(&c.request)
	case c.request == nil:
		c.flush() // so as to hold no record while waiting
		size := c.needed
		if size == len(start)+1 { // a line, whose length is unknown
			size = maxRequest
		}
		c.request = c.server.config.Resources.requests.Get(size)
		c.in = c.request.Bytes[:copy(c.request.Bytes, start):size]
	case len(start) < len(c.in): // it follows a line, so any request fits
		c.in = append(c.in[:0], start...)
	}
}

// roomFor is the store's Room.
func (c *connection) roomFor(n int) []byte {
	switch needed := n + c.spare; {
	case needed <= len(c.recordMemory()):
	case needed <= wideWorkspace/4:
		release(&c.record)
		c.shortRecord = make([]byte, needed)
	default:
		release(&c.record)
		c.record = c.server.config.Resources.records.Get(needed)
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
	c.workspace, c.item, c.in, c.out = workspace{}, items.Item{}, nil, nil
	clear(c.words[:])
}
