package buffer

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// A budget is a weighted semaphore that serves in order. Unlike x/sync's, it takes no lock while
// nobody waits: every command of every host passes through one.
type budget struct {
	free    atomic.Int64
	waiting atomic.Int32 // len(queue)

	mu    sync.Mutex
	queue []*claim
}

type claim struct {
	size    int64
	granted chan struct{}
}

func (b *budget) take(size int64) bool {
	for {
		free := b.free.Load()
		if free < size {
			return false
		}
		if b.free.CompareAndSwap(free, free-size) {
			return true
		}
	}
}

func (b *budget) tryAcquire(size int64) bool { return b.waiting.Load() == 0 && b.take(size) }

// acquire fails only if ctx ends first.
func (b *budget) acquire(ctx context.Context, size int64) bool {
	if b.tryAcquire(size) {
		return true
	}
	c := &claim{size, make(chan struct{})}
	b.edit(func() { b.queue = append(b.queue, c) })
	select {
	case <-c.granted:
		return true
	case <-ctx.Done():
	}
	granted := true
	b.edit(func() {
		if at := slices.Index(b.queue, c); at >= 0 {
			b.queue, granted = slices.Delete(b.queue, at, at+1), false
		}
	})
	return granted
}

func (b *budget) release(size int64) {
	if b.free.Add(size); b.waiting.Load() > 0 {
		b.edit(func() {})
	}
}

// edit changes the queue, and then grants what it can. A claim is counted before it looks at what
// is free, and a release adds before it looks at the count, so one of them sees the other.
func (b *budget) edit(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
	b.waiting.Store(int32(len(b.queue)))
	for len(b.queue) > 0 && b.take(b.queue[0].size) {
		close(b.queue[0].granted)
		b.queue = slices.Delete(b.queue, 0, 1)
	}
	b.waiting.Store(int32(len(b.queue)))
}
