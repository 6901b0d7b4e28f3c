// Package buffer lends out memory that is aligned for direct I/O, under a limit.
package buffer

import (
	"context"
	"math/bits"
	"sync"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/base"
)

// classes is the number of buffer sizes: the powers of two from 4 KiB to 32 MiB.
const classes = 14

// MaxLoan is the largest buffer that a pool lends.
const MaxLoan = base.BlockSize << (classes - 1)

// Aligned returns n zeroed bytes that start on a block boundary.
func Aligned(n int) []byte {
	// Go aligns these sizes already, in practice; only pay for slack if it did not.
	memory := make([]byte, base.AlignUp(n))
	if misalignment(memory) != 0 {
		memory = make([]byte, len(memory)+base.BlockSize)
		memory = memory[base.BlockSize-misalignment(memory):]
	}
	return memory[:n]
}

func misalignment(memory []byte) int {
	return int(uintptr(unsafe.Pointer(unsafe.SliceData(memory))) % base.BlockSize)
}

// Pool recycles buffers and bounds the bytes on loan. Borrowers are served in
// order, so a large one cannot starve. To stay free of deadlock, a goroutine
// that holds a buffer does not wait for another from the same pool.
type Pool struct {
	limit int64
	lent  budget
	idle  [classes]sync.Pool
}

// NewPool returns a pool that lends at most limit bytes at once.
func NewPool(limit int64) *Pool {
	p := &Pool{limit: limit}
	p.lent.free.Store(limit)
	return p
}

// Limit returns the most bytes that the pool lends at once.
func (p *Pool) Limit() int64 { return p.limit }

// Buffer is aligned memory. Its contents are whatever the last borrower left.
type Buffer struct {
	Bytes []byte

	memory []byte
	pool   *Pool
}

// New returns a zeroed buffer that belongs to no pool and needs no Release.
func New(n int) *Buffer {
	memory := Aligned(n)
	return &Buffer{Bytes: memory, memory: memory}
}

// Get borrows n bytes, at most MaxLoan, and waits while the pool is at its limit.
func (p *Pool) Get(n int) *Buffer { return p.Await(context.Background(), n) }

// Await is Get, but returns nil if ctx ends first.
func (p *Pool) Await(ctx context.Context, n int) *Buffer {
	if !p.lent.acquire(ctx, p.charge(n)) {
		return nil
	}
	return p.take(n)
}

// TryGet is Get, but returns nil where Get would wait.
func (p *Pool) TryGet(n int) *Buffer {
	if !p.lent.tryAcquire(p.charge(n)) {
		return nil
	}
	return p.take(n)
}

func classOf(n int) int { return bits.Len(uint(max(n, 1)-1) / base.BlockSize) }

// charge lets a request above the limit proceed alone rather than wait for ever.
func (p *Pool) charge(n int) int64 { return min(base.BlockSize<<classOf(n), p.limit) }

func (p *Pool) take(n int) *Buffer {
	class := classOf(n)
	b, ok := p.idle[class].Get().(*Buffer)
	if !ok {
		b = &Buffer{memory: Aligned(base.BlockSize << class), pool: p}
	}
	b.Bytes = b.memory[:n]
	return b
}

// Release returns the buffer to its pool.
func (b *Buffer) Release() {
	pool, size := b.pool, len(b.memory)
	b.Bytes = nil
	pool.idle[classOf(size)].Put(b)
	pool.lent.release(pool.charge(size))
}

// Renew gives the buffer new memory. The old is left to a drive that may yet write into it.
func (b *Buffer) Renew() {
	b.memory = Aligned(len(b.memory))
	b.Bytes = b.memory[:len(b.Bytes)]
}
