package drive

import (
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
)

// An Edition names the pages that the kernel has cached for some bytes. It changes
// whenever this process may have had one of them replaced, so what was checked under one need not be again.
type Edition uint64

const (
	editionSpan     = 256 << 10
	editionCounters = 4096
)

// editions counts, for each span of a drive, what could have replaced its pages. Distant spans share a
// counter. Its upper half counts what has ended, and its lower half what is under way.
type editions [editionCounters]atomic.Uint64

const begun, ended = 1, 1<<32 - 1

func newEditions() *editions {
	e, start := new(editions), rand.Uint64()<<32 // so that no other drive's are the same
	for i := range e {
		e[i].Store(start)
	}
	return e
}

func (e *editions) each(offset, length int64, visit func(*atomic.Uint64)) {
	first := offset / editionSpan
	for span := range min(editionCounters, base.DivideUp(offset+length, editionSpan)-first) {
		visit(&e[(first+span)%editionCounters])
	}
}

// of returns an edition that never comes again while anything is under way.
func (e *editions) of(offset, length int64) Edition {
	var sum uint64
	if e.each(offset, length, func(counter *atomic.Uint64) { sum += counter.Load() }); uint32(sum) != 0 {
		return Edition(rand.Uint64())
	}
	return Edition(sum + uint64(offset))
}

func (e *editions) note(offset, length int64, step uint64) {
	e.each(offset, length, func(counter *atomic.Uint64) { counter.Add(step) })
}

func (e *editions) noteRequest(r *Request, step uint64) {
	if r.Verb != Read && r.Verb != Flush {
		e.note(r.Offset, int64(len(r.Data))+r.Length, step)
	}
}

var countsReads = sync.OnceValue(func() bool {
	_, err := os.Stat("/proc/self/io")
	return err == nil
})

// threadReads changes whenever the calling thread has read from a device, and always if the kernel does not count that.
func threadReads() int64 {
	var usage unix.Rusage
	if !countsReads() || unix.Getrusage(unix.RUSAGE_THREAD, &usage) != nil {
		return rand.Int64()
	}
	return usage.Inblock
}

func (f *file) Splice(pipe int, offset int64, length int) (Edition, bool) {
	// Asking for the last byte keeps us, all but certainly, from waiting on a drive with no watchdog.
	if !f.writesAround || !f.readResident(make([]byte, 1), offset+int64(length)-1) || !f.enter() {
		return 0, false
	}
	defer func() { _ = f.leave() }()
	f.spliced.Store(true)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	e := f.editions
	before, reads := e.of(offset, int64(length)), threadReads()
	ok := f.splice(pipe, offset, length)
	if threadReads() != reads { // a page was missing after all
		e.note(offset, int64(length), begun+ended)
	}
	if e.of(offset, int64(length)) != before {
		return Edition(rand.Uint64()), ok // the pages may be of either, so they are of none
	}
	return before, ok
}

func (f *file) splice(pipe int, offset int64, length int) bool {
	for length > 0 {
		n, err := unix.Splice(f.cachedFD, &offset, pipe, nil, length, unix.SPLICE_F_NONBLOCK)
		if err != nil || n == 0 {
			return false
		}
		length -= int(n)
	}
	return true
}

// detachEdges precedes a discard. That drops the pages of its range from the
// cache, but zeroes in place the part of a large one that lies across an edge,
// even if a socket still holds it. A direct write drops such a page whole.
func (f *file) detachEdges(offset, length int64) error {
	if !f.spliced.Load() {
		return nil
	}
	zeros := buffer.Aligned(base.BlockSize)
	if err := f.transfer(Write, offset, zeros); err != nil {
		return err
	}
	return f.transfer(Write, offset+length-base.BlockSize, zeros)
}
