package drive

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ringDepth bounds the requests in the kernel at once. Both queues are at
// least this deep, so neither can overflow; further requests use plain calls.
const ringDepth = 4096

// fullBatch requests are submitted without waiting for more.
const fullBatch = 16

// maxRounds of submitting for others, and a goroutine gets back to its own work.
const maxRounds = 2

// The io_uring ABI, from linux/io_uring.h.
const (
	opFsync = 3
	opRead  = 22
	opWrite = 23

	fsyncDataOnly = 1
	optionAsync   = 1 << 4

	setupCooperative = 1 << 8 // Linux 5.19

	registerMaxWorkers = 19

	featureSingleMmap = 1 << 0
	featureFastPoll   = 1 << 5 // Linux 5.7, which also has opRead and opWrite

	mmapQueues      = 0
	mmapSubmissions = 0x10000000
)

type ringParams struct {
	sqEntries, cqEntries uint32
	flags                uint32
	_                    [2]uint32
	features             uint32
	_                    [4]uint32
	sq                   struct{ head, tail, _, _, _, _, array, _, _, _ uint32 }
	cq                   struct{ head, tail, _, _, _, entries, _, _, _, _ uint32 }
}

type submission struct {
	opcode  uint8
	options uint8
	_       [2]uint8
	fd      int32
	offset  int64
	address uint64
	length  uint32
	flags   uint32
	ticket  uint64
	_       [3]uint64
}

type completion struct {
	ticket uint64
	result int32
	_      uint32
}

// ring is one io_uring, shared by several drives so that a stripe or a commit
// reaches them in one system call. Completions are
// awaited in Go's poller: no thread blocks on a drive.
type ring struct {
	handle *os.File
	fd     uintptr

	mu          sync.Mutex
	submissions []submission
	sqTail      *atomic.Uint32
	queued      uint64 // ever
	awaited     uint64 // of those, the first so many have landed or are stuck
	unsubmitted uint32
	hasWrite    bool              // among those
	flights     [ringDepth]flight // by ticket; keeps buffers alive while the kernel has them
	tickets     []uint16          // the free ones
	// busy counts the goroutines that are submitting or reaping. The last to finish submits what has been queued meanwhile.
	busy int

	// Only the reaping goroutine uses these.
	completions    []completion
	cqHead, cqTail *atomic.Uint32
	landed         []flight
}

type flight struct {
	file    *file
	request *Request
	number  uint64 // in the order of queueing
	result  int32
}

// newRing asks that a completion not interrupt a running thread, but wait for its next system call or tick.
func newRing() (*ring, error) {
	r, err := newRingWith(ringParams{flags: setupCooperative})
	if errors.Is(err, unix.EINVAL) {
		return newRingWith(ringParams{})
	}
	return r, err
}

func newRingWith(params ringParams) (*ring, error) {
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringDepth, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, errno
	}
	r := &ring{fd: fd}
	if err := errors.Join(r.mapQueues(&params), unix.SetNonblock(int(fd), true)); err != nil {
		return nil, errors.Join(err, unix.Close(int(fd)))
	}
	r.handle = os.NewFile(fd, "io_uring")
	if err := r.handle.SetReadDeadline(time.Time{}); err != nil { // the poller refused it
		return nil, errors.Join(err, r.handle.Close())
	}
	// The kernel does flushes on worker threads, by default a few for each processor.
	// One hung drive could hold them all. Kernels before 5.15 refuse this.
	workers := [2]uint32{ringDepth, 0}
	_, _, _ = unix.Syscall6(unix.SYS_IO_URING_REGISTER, fd, registerMaxWorkers, uintptr(unsafe.Pointer(&workers)), 2, 0, 0)
	for ticket := range uint16(ringDepth) {
		r.tickets = append(r.tickets, ticket)
	}
	return r, nil
}

func (r *ring) mapQueues(params *ringParams) error {
	if needed := uint32(featureSingleMmap | featureFastPoll); params.features&needed != needed {
		return errors.ErrUnsupported
	}
	mmap := func(offset int64, size uint32) ([]byte, error) {
		return unix.Mmap(int(r.fd), offset, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	}
	queues, err := mmap(mmapQueues, max(
		params.sq.array+params.sqEntries*4,
		params.cq.entries+params.cqEntries*uint32(unsafe.Sizeof(completion{}))))
	if err != nil {
		return err
	}
	entries, err := mmap(mmapSubmissions, params.sqEntries*uint32(unsafe.Sizeof(submission{})))
	if err != nil {
		return err
	}
	r.submissions = unsafe.Slice(at[submission](entries, 0), params.sqEntries)
	r.completions = unsafe.Slice(at[completion](queues, params.cq.entries), params.cqEntries)
	r.sqTail = at[atomic.Uint32](queues, params.sq.tail)
	r.cqHead, r.cqTail = at[atomic.Uint32](queues, params.cq.head), at[atomic.Uint32](queues, params.cq.tail)
	order := unsafe.Slice(at[uint32](queues, params.sq.array), params.sqEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func at[T any](memory []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&memory[offset])) }

// queue adds a request to the submission queue, or reports that the ring is full.
func (r *ring) queue(f *file, request *Request) bool {
	entry := submission{opcode: opFsync, fd: int32(f.descriptor(request.Verb)), flags: fsyncDataOnly}
	if request.Verb != Flush {
		entry.opcode, entry.flags = opWrite, uint32(writeFlags(request.Verb))
		if request.Verb.Reads() {
			entry.opcode = opRead
		}
		entry.offset, entry.length = request.Offset, uint32(len(request.Data))
		entry.address = uint64(uintptr(unsafe.Pointer(unsafe.SliceData(request.Data))))
	}
	if request.Verb == ReadCached && !f.regular { // see readResident
		entry.options = optionAsync
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	last := len(r.tickets) - 1
	if last < 0 {
		return false
	}
	entry.ticket, r.tickets = uint64(r.tickets[last]), r.tickets[:last]
	r.queued++
	r.flights[entry.ticket] = flight{file: f, request: request, number: r.queued}
	r.submissions[r.sqTail.Load()%ringDepth] = entry
	r.sqTail.Add(1)
	r.unsubmitted, r.hasWrite = r.unsubmitted+1, r.hasWrite || !request.Verb.Reads()
	return true
}

// submit has the kernel take everything that is queued, whoever queued it. One call and one doorbell
// cost far less than several, and the kernel would make a second caller spin until the first had done. So a
// read that would go alone to busy drives first lets the goroutines that are ready to run add theirs.
func (r *ring) submit() {
	r.mu.Lock()
	if inFlight := ringDepth - len(r.tickets); r.busy == 0 && !r.hasWrite && r.unsubmitted > 0 && r.unsubmitted < fullBatch && inFlight > int(r.unsubmitted)+1 {
		r.mu.Unlock()
		runtime.Gosched()
		r.mu.Lock()
	}
	for round := 0; r.busy == 0 && r.unsubmitted > 0; round++ {
		if round == maxRounds {
			go r.submit()
			break
		}
		r.enter()
	}
	r.mu.Unlock()
}

// enter gives up r.mu while it is in the kernel.
func (r *ring) enter() {
	count := uintptr(r.unsubmitted)
	r.unsubmitted, r.hasWrite = 0, false
	r.busy++
	r.mu.Unlock()
	for count > 0 {
		// It does not wait for a drive, but takes long enough that Go would hand the processor to another thread.
		taken, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, r.fd, count, 0, 0, 0, 0)
		if errno != 0 { // short of memory, or interrupted: the entries are still queued
			runtime.Gosched()
			continue
		}
		count -= taken
	}
	r.mu.Lock()
	r.busy--
}

func (r *ring) reapForever() {
	poller, err := r.handle.SyscallConn()
	if err == nil {
		err = poller.Read(func(uintptr) bool {
			for r.reap() {
			}
			return false
		})
	}
	panic("drive: io_uring can no longer be polled: " + err.Error())
}

// reap completes the requests that have landed, and reports whether there were any.
func (r *ring) reap() bool {
	head, tail := r.cqHead.Load(), r.cqTail.Load()
	if head == tail {
		return false
	}
	r.landed = r.landed[:0]
	r.mu.Lock()
	for ; head != tail; head++ {
		entry := r.completions[head%uint32(len(r.completions))]
		r.flights[entry.ticket].result = entry.result
		r.landed = append(r.landed, r.flights[entry.ticket])
		r.flights[entry.ticket] = flight{}
		r.tickets = append(r.tickets, uint16(entry.ticket))
	}
	r.cqHead.Store(head)
	r.busy++ // each completion may start a waiting request
	r.mu.Unlock()
	for _, landed := range r.landed {
		landed.finish()
	}
	clear(r.landed)
	r.mu.Lock()
	r.busy--
	r.mu.Unlock()
	r.submit()
	return true
}

func (f flight) finish() {
	errno := unix.Errno(-f.result)
	switch {
	case int(f.result) == len(f.request.Data):
		f.file.finish(f.request, nil)
	case f.result >= 0: // a short transfer
		go f.file.finishBlocking(f.request, int(f.result))
	case errno == unix.EAGAIN || errno == unix.EINTR || errno == unix.ECANCELED:
		// Not the drive's doing: the kernel cancels a request whose thread has exited.
		go f.file.finishBlocking(f.request, 0)
	case OutOfRoom(errno) && f.request.Verb != Flush: // a second flush would not say what the first dropped
		go f.file.finishBlocking(f.request, 0)
	default:
		f.file.finish(f.request, errno)
	}
}
