package drive

import (
	"fmt"
	"math/rand/v2"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/base"
)

// Cached is a drive that can also be read through the kernel's page cache, at any
// alignment, with the verb ReadCached. Writes still go around that cache, so what
// it gives is only likely to be right, and the reader must check it.
type Cached interface {
	// ReadResident fills p, and reports whether it could without waiting for the drive.
	ReadResident(p []byte, offset int64) bool
	// Splice puts references to resident pages in a pipe. Later writes leave such pages as they are.
	Splice(pipe int, offset int64, length int) (Edition, bool)
	// Sector is what a Read must be aligned to, which may be less than a block.
	Sector() int
}

// openCached opens the same file again, without direct I/O. It returns nil if it cannot.
func (f *file) openCached() *os.File {
	handle, err := os.Open(fmt.Sprint("/proc/self/fd/", f.fd))
	if err != nil {
		return nil
	}
	f.cachedFD, f.writesAround, f.sector = int(handle.Fd()), f.bypassesCache(), f.findSector()
	_ = unix.Fadvise(f.cachedFD, 0, 0, unix.FADV_RANDOM) // only a hint
	return handle
}

// bypassesCache reports whether writes are sure to leave cached pages as they
// are. Some filesystems take O_DIRECT, and write through the cache all the same.
func (f *file) bypassesCache() bool {
	var fs unix.Statfs_t
	var stat unix.Statx_t
	flags, err := unix.FcntlInt(uintptr(f.fd), unix.F_GETFL, 0)
	if err != nil || flags&unix.O_DIRECT == 0 {
		return false
	}
	return !f.regular || unix.Fstatfs(f.fd, &fs) == nil && (fs.Type == unix.EXT4_SUPER_MAGIC || fs.Type == unix.XFS_SUPER_MAGIC) &&
		unix.Statx(f.fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat) == nil && stat.Dio_offset_align > 0
}

func (f *file) findSector() int {
	var stat unix.Statx_t
	if unix.Statx(f.fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat) != nil || stat.Dio_offset_align == 0 {
		return base.BlockSize
	}
	return min(base.BlockSize, int(max(stat.Dio_offset_align, stat.Dio_mem_align)))
}

func (f *file) Sector() int { return f.sector }

func (f *file) descriptor(verb Verb) int {
	if verb == ReadCached {
		return f.cachedFD
	}
	return f.fd
}

func (f *file) ReadResident(p []byte, offset int64) bool {
	// A miss starts its read alone, where the ring would start it with others. So while most miss, few are tried.
	if f.misses.Load() > missesToDoubt && rand.IntN(triesInDoubt) != 0 {
		return false
	}
	hit := f.readResident(p, offset)
	if misses := f.misses.Load(); !hit {
		f.misses.Store(min(misses+1, 2*missesToDoubt))
	} else if misses > 0 {
		f.misses.Store(misses / 2)
	}
	return hit
}

const (
	missesToDoubt = 8
	triesInDoubt  = 16
)

func (f *file) readResident(p []byte, offset int64) bool {
	if !f.enter() {
		return false
	}
	defer func() { _ = f.leave() }()
	// RWF_NOWAIT is not enough for a block device: a miss still sleeps while the drive is reset, and a hit during a discard.
	if !f.regular {
		if !f.discarding.TryRLock() {
			return false
		}
		defer f.discarding.RUnlock()
		if !f.isResident(offset, len(p)) {
			return false
		}
	}
	vector := unix.Iovec{Base: &p[0], Len: uint64(len(p))}
	// It cannot wait, so Go's scheduler need not be told.
	n, _, errno := unix.RawSyscall6(unix.SYS_PREADV2, uintptr(f.cachedFD), uintptr(unsafe.Pointer(&vector)), 1, uintptr(offset), 0, unix.RWF_NOWAIT)
	if errno != 0 || int(n) != len(p) {
		f.editions.note(offset, int64(len(p)), begun+ended) // the kernel has begun to read what was missing
		return false
	}
	return true
}

// isResident starts no read. Before Linux 6.5 it says no.
func (f *file) isResident(offset int64, length int) bool {
	var found unix.Cachestat_t
	err := unix.Cachestat(uint(f.cachedFD), &unix.CachestatRange{Off: uint64(offset), Len: uint64(length)}, &found, 0)
	return err == nil && int64(found.Cache)*int64(os.Getpagesize()) >= offset%int64(os.Getpagesize())+int64(length)
}
