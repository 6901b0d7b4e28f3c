package drive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/base"
)

// maxBlockingCalls bounds the threads that one drive can tie up in plain system calls.
const maxBlockingCalls = 32

// file is a block device or a regular file. Its requests go through io_uring
// where the kernel allows it, and through plain system calls elsewhere.
type file struct {
	handle       *os.File
	fd           int
	size         int64
	regular      bool
	filesystem   *Filesystem // nil unless regular
	ring         *ring       // nil without io_uring
	cached       *os.File    // the same file through the page cache, or nil
	writesAround bool
	cachedFD     int
	misses       atomic.Int32 // of the page cache, lately
	editions     *editions
	spliced      atomic.Bool
	sector       int
	discarding   sync.RWMutex
	calls        chan struct{}

	// users counts requests in flight, plus one until Close. The descriptor is
	// closed by the last user, or a late request could reach whichever file
	// took over its number.
	users  atomic.Int64
	closed atomic.Bool
}

// Open opens a block device or a file and locks it against other processes.
func Open(path string) (Drive, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	flags := os.O_RDWR
	switch info.Mode().Type() {
	case 0:
	case fs.ModeDevice:
		defer StepAside()()
		flags |= unix.O_EXCL // refuses a device that is mounted or claimed
	default:
		return nil, fmt.Errorf("%s is neither a block device nor a regular file", path)
	}
	handle, err := os.OpenFile(path, flags|unix.O_DIRECT, 0)
	if errors.Is(err, unix.EINVAL) { // the filesystem has no direct I/O
		handle, err = os.OpenFile(path, flags, 0)
	}
	if errors.Is(err, unix.EBUSY) {
		return nil, fmt.Errorf("%s: %w", path, ErrBusy)
	} else if err != nil {
		return nil, err
	}
	f := &file{
		handle: handle, fd: int(handle.Fd()), regular: info.Mode().IsRegular(),
		editions: newEditions(), ring: nextRing(), calls: make(chan struct{}, maxBlockingCalls),
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && f.regular {
		f.filesystem = filesystemOn(stat.Dev)
	}
	f.users.Store(1)
	if err := f.claim(); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), handle.Close())
	}
	if f.cached = f.openCached(); f.cached == nil {
		return struct {
			Drive
			Thin
		}{f, f}, nil // which is not Cached
	}
	return f, nil
}

func (f *file) claim() error {
	if err := unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return ErrBusy
	} else if err != nil {
		return err
	}
	size, err := f.handle.Seek(0, io.SeekEnd)
	f.size = base.AlignDown(size)
	return err
}

// Create makes a sparse file of the given size, durably, and opens it.
func Create(path string, size int64) (Drive, error) {
	handle, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(handle.Truncate(size), handle.Sync(), handle.Close(), syncParent(path)); err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	return Open(path)
}

func syncParent(path string) error {
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (f *file) Name() string { return f.handle.Name() }
func (f *file) Size() int64  { return f.size }
func (f *file) Sparse() bool { return f.regular }

// Gone goes by the size, which Linux sets to zero as it gives a disk up. A deleted file is not
// gone: it works for as long as it is open, and closing it would destroy it.
func (f *file) Gone() bool {
	if f.regular {
		return false
	}
	if !f.enter() {
		return true
	}
	defer func() { _ = f.leave() }()
	var size uint64 // lseek would wait for a discard
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.fd), unix.BLKGETSIZE64, uintptr(unsafe.Pointer(&size)))
	return errno != 0 || size == 0
}

func (f *file) Start(r *Request) {
	if f.filesystem != nil && !r.Verb.Reads() {
		f.filesystem.unused.Add(-int64(len(r.Data)))
	}
	if !f.enter() {
		r.Done(fs.ErrClosed)
	} else if f.editions.noteRequest(r, begun); f.ring == nil || r.Verb == Discard || !f.ring.queue(f, r) {
		go f.finishBlocking(r, 0)
	}
}

func (f *file) Kick() {
	if f.ring != nil {
		f.ring.submit()
	}
}

func (f *file) Close() error {
	if f.closed.Swap(true) {
		return fs.ErrClosed
	}
	return f.leave()
}

func (f *file) enter() bool {
	for {
		users := f.users.Load()
		if f.closed.Load() {
			return false
		}
		if f.users.CompareAndSwap(users, users+1) {
			return true
		}
	}
}

func (f *file) leave() error {
	if f.users.Add(-1) > 0 {
		return nil
	}
	if f.cached != nil {
		_ = f.cached.Close() // it was only read
	}
	// A child that is being forked shares the lock until it execs, so unlock by name.
	return errors.Join(unix.Flock(f.fd, unix.LOCK_UN), f.handle.Close())
}

func (f *file) finish(r *Request, err error) {
	f.editions.noteRequest(r, ended)
	_ = f.leave() // after Close there is nobody to tell
	r.Done(err)
}

// finishBlocking does what is left of r, after its first done bytes, with plain system calls.
func (f *file) finishBlocking(r *Request, done int) {
	f.calls <- struct{}{}
	err := f.call(r, done)
	<-f.calls
	f.finish(r, err)
}

func (f *file) call(r *Request, done int) error {
	if f.ring != nil {
		defer StepAside()()
	}
	switch r.Verb {
	case Flush:
		return unix.Fdatasync(f.fd)
	case Discard:
		f.discarding.Lock()
		defer f.discarding.Unlock()
		return f.discard(r.Offset, r.Length)
	}
	return f.transfer(r.Verb, r.Offset+int64(done), r.Data[done:])
}

func (f *file) transfer(verb Verb, offset int64, data []byte) error {
	err := f.attempt(verb, offset, data)
	if OutOfRoom(err) && f.filesystem != nil {
		return f.filesystem.retry(f, func() error { return f.attempt(verb, offset, data) })
	}
	return err
}

func (f *file) attempt(verb Verb, offset int64, data []byte) error {
	for len(data) > 0 {
		var n int
		var err error
		if verb.Reads() {
			n, err = unix.Pread(f.descriptor(verb), data, offset)
		} else {
			n, err = unix.Pwritev2(f.fd, [][]byte{data}, offset, writeFlags(verb))
		}
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return err
		case n == 0:
			return io.ErrUnexpectedEOF
		default:
			data, offset = data[n:], offset+int64(n)
		}
	}
	return nil
}

func writeFlags(verb Verb) int {
	if verb == WriteDurable {
		return unix.RWF_DSYNC
	}
	return 0
}

func (f *file) discard(offset, length int64) error {
	if err := f.detachEdges(offset, length); err != nil {
		return err
	}
	if f.regular {
		return unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	}
	span := [2]int64{offset, length}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.fd), unix.BLKDISCARD, uintptr(unsafe.Pointer(&span))); errno != 0 {
		return errno
	}
	return nil
}
