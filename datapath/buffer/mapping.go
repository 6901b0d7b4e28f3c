package buffer

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// minMapping is where a system call and rounding to pages start to be worth it.
const minMapping = 64 << 10

var mapped atomic.Int64

// Mapped returns the bytes of all Mappings, which Go's memory limit does not count.
func Mapped() int64 { return mapped.Load() }

// Mapping is a large, zeroed array outside Go's heap. Inside, it would let as
// much garbage again pile up before each collection, and its pages would not go
// back at once. T has no pointers. Items is valid while the Mapping is reachable, until Free.
type Mapping[T any] struct {
	Items []T

	memory  []byte
	cleanup runtime.Cleanup
}

// Map returns a mapping of n items.
func Map[T any](n int) *Mapping[T] {
	var item T
	if size := n * int(unsafe.Sizeof(item)); size >= minMapping {
		if memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS); err == nil {
			mapped.Add(int64(size))
			_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // fewer faults, if the kernel will
			m := &Mapping[T]{Items: unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), n), memory: memory}
			m.cleanup = runtime.AddCleanup(m, unmap, memory)
			return m
		}
	}
	return &Mapping[T]{Items: make([]T, n)}
}

func unmap(memory []byte) {
	mapped.Add(-int64(len(memory)))
	_ = unix.Munmap(memory) // fails only for what is not mapped
}

// Free gives the memory back now. It does nothing to nil.
func (m *Mapping[T]) Free() {
	if m != nil && m.memory != nil {
		m.cleanup.Stop()
		unmap(m.memory)
		m.Items, m.memory = nil, nil
	}
}
