// Package block says what every front end needs from a volume.
package block

import (
	"errors"
	"time"

	"github.com/basalt-storage/basalt/controller/front/reserve"
)

const (
	// SectorSize is the unit of addressing: every offset and length is a multiple of it.
	SectorSize = 512
	// PhysicalSize is the unit of storage. Smaller or unaligned writes work, but cost a read.
	PhysicalSize = 4096
	// MaxTransfer is the most that one Read or Write may carry.
	MaxTransfer = 4 << 20
)

// Errors that a front end reports in its protocol's own words. Any other is a medium error.
var (
	ErrFull     = errors.New("the array is full")
	ErrReadOnly = errors.New("the volume is read-only")
	ErrGone     = errors.New("the volume no longer exists")
	ErrBusy     = errors.New("the volume is busy for the moment")
)

// Info describes a volume as a host sees it.
type Info struct {
	Name      string
	Size      int64    // in bytes; it may grow
	WWN       [16]byte // NAA 6: unique across arrays and stable for life
	WriteBack bool     // writes are durable only after Flush, or with fua
	ReadOnly  bool
	// CacheSince numbers the array's change that last turned the write cache on or off. It is zero
	// if no host can have seen the volume without a cache.
	CacheSince uint64
}

// A Commit is what makes a number of writes durable.
type Commit interface {
	// Hasten says that someone is waiting.
	Hasten()
	Ready() bool
	Wait() error
}

// A Ticket is a write on its way to the drives.
type Ticket struct {
	Commit
	Began time.Duration // for the device's own use
}

// Outstanding reports whether there is anything to wait for.
func (t *Ticket) Outstanding() bool { return t.Commit != nil }

// A Device is a volume. Its methods block, are safe for concurrent use, and keep no reference
// to p. The front end has already checked each range against Info().Size.
type Device interface {
	// Info is asked on every command, so it must be cheap.
	Info() Info
	// Read fills all of p.
	Read(p []byte, off int64) error
	// Write is atomic, against other calls and against a power cut. It is durable when it returns,
	// unless the volume is WriteBack and fua is false.
	Write(p []byte, off int64, fua bool) error
	// BeginWrite is Write, but for the wait until it is durable. If that leaves the ticket
	// Outstanding, EndWrite must follow, and tells how it went.
	BeginWrite(p []byte, off int64, fua bool) (Ticket, error)
	EndWrite(Ticket) error
	// WriteIf is Write, unless condition fails. That is asked while nothing else can change the
	// range, and may read it and alter p.
	WriteIf(condition func() error, p []byte, off int64, fua bool) error
	// Share makes whole physical blocks, MaxTransfer at most, the same as those of another of the
	// array's volumes or of this one, without reading them. It is durable only after Flush.
	Share(source Device, from, off, length int64) error
	// Unmap makes a range of any length read as zeros, and frees the whole blocks in it.
	Unmap(off, length int64) error
	// Flush makes every completed Write and Unmap durable.
	Flush() error
	// Extent measures the run at off that is all mapped or all unmapped, up to limit bytes.
	Extent(off, limit int64) (length int64, mapped bool, err error)
	// Allocated is how many bytes are mapped. It may lag behind the latest writes.
	Allocated() int64

	Losses

	// Admit is asked before each command that reads or writes: see Limiter.
	Admit(bytes int) (start time.Time, ok bool)
	// Reservation is asked on every command. It returns the same pointer until there is a change.
	Reservation() *reserve.State
	// ChangeReservation makes one change at a time, and is durable when it returns.
	ChangeReservation(func(reserve.State) (reserve.State, error)) error
}

// Masking decides what each initiator of one protocol sees.
type Masking interface {
	// Units maps LUNs, or namespace ids, to volumes. It is asked on every command. A map is never
	// changed once returned, and the same one should be returned until the answer changes.
	Units(initiator string) map[uint16]Device
	// Known reports whether the initiator belongs to a host, even one with no volumes.
	Known(initiator string) bool
	// Host identifies that host, and is zero for none. A session has volumes only while it stays the same.
	Host(initiator string) uint64
}

// Attendance is offered by a Masking that follows which initiators may remember what they were
// shown. A host keeps its disks through a lost connection, and gives them up when it logs out.
type Attendance interface {
	// Arrive is called before a session's first command. It returns the number of the array's
	// latest change from before anything that the initiator can remember.
	Arrive(initiator, port string) (since uint64)
	// Leave is called once for each Arrive.
	Leave(initiator, port string, loggedOut bool)
}

// UnitsOf is nothing once the name is another host's, whose secret and numbers a session does not know.
func UnitsOf(m Masking, initiator string, host uint64) map[uint16]Device {
	if units := m.Units(initiator); m.Host(initiator) == host {
		return units
	}
	return nil
}
