package drive

import (
	"errors"
	"maps"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// cushionStep is the least by which a cushion grows.
const cushionStep = 64 << 10

// Thin is a drive that may take its room from a filesystem as it is written.
type Thin interface {
	// Filesystem returns nil if the drive has room of its own.
	Filesystem() *Filesystem
	// Cushion has the drive hold so many bytes of its filesystem, or as many as it can get.
	// That changes the file, so it is only for a drive that may be written.
	Cushion(size int64)
}

// OutOfRoom reports whether a request failed for want of room in a filesystem or a quota.
func OutOfRoom(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// Filesystem is the room that sparse files share with each other and with other programs.
//
// Counting free blocks is no defence against a program that takes them all. So each file
// holds a cushion of blocks past its end, where they outlast the process and are no part
// of the drive. A write that finds no room is given the cushion of any of the files.
type Filesystem struct {
	// unused is as last measured, less all that has been written since.
	size, unused, held atomic.Int64

	mu       sync.Mutex
	cushions map[*file]*cushion
}

type cushion struct {
	wanted, held int64
	// refused is set if it could not grow. That shows a quota too, which statfs does not.
	refused bool
}

var filesystems sync.Map // by device number

func filesystemOn(device uint64) *Filesystem {
	fs, _ := filesystems.LoadOrStore(device, &Filesystem{cushions: map[*file]*cushion{}})
	return fs.(*Filesystem)
}

// Size is zero until a Cushion has been asked for, and if the filesystem does not say.
func (fs *Filesystem) Size() int64 { return fs.size.Load() }

// Room returns how much the files can still grow, cushions included. It never waits.
func (fs *Filesystem) Room() int64 { return max(0, fs.unused.Load()+fs.held.Load()) }

func (f *file) Filesystem() *Filesystem { return f.filesystem }

func (f *file) Cushion(size int64) {
	fs := f.filesystem
	if fs == nil || !f.enter() {
		return
	}
	defer func() { _ = f.leave() }()
	fs.mu.Lock()
	defer fs.mu.Unlock()
	c, known := fs.cushions[f]
	if !known {
		c = &cushion{}
		fs.cushions[f] = c
	}
	if c.wanted = size; size < c.held/2 {
		c.release(f)
	}
	// An earlier process may have left a cushion, which some filesystems will not confirm while they are full.
	if c.grow(f); c.refused && !known {
		c.release(f)
		c.grow(f)
	}
	fs.measure(f)
}

// grow takes what it can of what is wanted. A filesystem that cannot allocate ahead gives nothing.
func (c *cushion) grow(f *file) {
	c.refused = false
	for step := c.wanted - c.held; step >= cushionStep; step = min(step, c.wanted-c.held) {
		switch err := unix.Fallocate(f.fd, unix.FALLOC_FL_KEEP_SIZE, f.size+c.held, step); {
		case err == nil:
			c.held += step
		case OutOfRoom(err):
			c.refused, step = true, step/2
		case !errors.Is(err, unix.EINTR):
			return
		}
	}
	c.refused = c.refused && c.wanted-c.held >= cushionStep
}

// release truncates the file to the size that it has, since ext4 punches no hole past the end.
func (c *cushion) release(f *file) {
	var stat unix.Stat_t
	if unix.Fstat(f.fd, &stat) == nil && unix.Ftruncate(f.fd, stat.Size) == nil {
		c.held = 0
	}
}

// measure requires fs.mu, and a file that is open.
func (fs *Filesystem) measure(f *file) {
	var stat unix.Statfs_t
	if unix.Fstatfs(f.fd, &stat) != nil {
		return
	}
	maps.DeleteFunc(fs.cushions, func(f *file, _ *cushion) bool { return f.closed.Load() })
	unused, held := int64(stat.Bavail)*stat.Frsize, int64(0)
	for _, c := range fs.cushions {
		if held += c.held; c.refused {
			unused = 0
		}
	}
	fs.unused.Store(unused)
	fs.held.Store(held)
	fs.size.Store(int64(stat.Blocks) * stat.Frsize)
}

// retry repeats a write of f that found no room, and gives up one cushion after another until it
// does. What the write leaves is taken back at once, before another program has it.
func (fs *Filesystem) retry(f *file, write func() error) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	defer fs.measure(f)
	fs.unused.Store(0)
	err := write()
	for owner, c := range fs.cushions {
		if OutOfRoom(err) && c.held > 0 && owner.enter() {
			defer func() {
				c.grow(owner)
				_ = owner.leave()
			}()
			c.release(owner)
			err = write()
		}
	}
	return err
}
