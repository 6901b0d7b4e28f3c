package engine

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/datapath/shelf"
)

// State is the array's health.
type State uint8

// The states.
const (
	// Healthy: all data has full parity on working drives.
	Healthy State = iota
	// Degraded: some data has lost parity, and is not being rebuilt.
	Degraded
	// Rebuilding: some data has lost parity, and is being rebuilt.
	Rebuilding
	// ReadOnly: everything can be read, and nothing written.
	ReadOnly
	// Failed: some data cannot be read until drives return.
	Failed
)

func (s State) String() string {
	return [...]string{"healthy", "degraded", "rebuilding", "read_only", "failed"}[s]
}

// Status is the array at a glance.
type Status struct {
	State  State
	Parity int
	// Full is set while new data is refused.
	Full bool
	// Rebuild is how far that has come, while the state is Rebuilding.
	Rebuild Progress
	// RebuildRoom is whether room for a rebuild is kept. TooFullToRebuild is set if the data would not fit without the largest drive.
	RebuildRoom, TooFullToRebuild bool
	// ShortOfParity is set while new data gets as little parity as the rest, because the drives that are left cannot hold it all.
	ShortOfParity bool
	// Filesystem is set if it has less room than the sparse drives on it.
	Filesystem shelf.Confinement
	// Cause is why the array is read-only.
	Cause error

	// RawBytes is all members; UsableBytes is the most that StoredBytes may be.
	RawBytes, UsableBytes int64
	// WrittenBytes is the non-zero blocks of all maps but snapshots.
	WrittenBytes int64
	// StoredBytes is the data and metadata that are alive, before parity. Between marks it is an estimate.
	// GarbageBytes is the rest of what the drives hold.
	StoredBytes, GarbageBytes int64
	// TableBytes is the tables' part of StoredBytes.
	TableBytes int64
	// Unswept is set if StoredBytes may still count a map that has been deleted.
	Unswept bool
	// Containers counts the rows in use.
	Containers int64
	// StoredBlocks counts the distinct blocks among them, of data and of maps.
	StoredBlocks int64

	// These count from when the array was opened.
	HostBytesWritten, DriveBytesWritten, Collections int64
	DriveReads, DriveBytesRead, Merges               int64
	// ReducedBytesWritten is what deduplication and compression left of the writes that they were tried on.
	ReducedBytesWritten int64
	// CollectionTime is that of all upkeep and MarkTime that of marks, each summed over the workers. Writes were held back for SlowedTime.
	CollectionTime, MarkTime, SlowedTime time.Duration
}

// Status returns the present status.
func (e *Engine) Status() Status {
	s := Status{
		Parity: e.shelf.Parity, Full: e.collector.Full(), UsableBytes: e.collector.Usable(),
		Containers:       e.tables.containers.UsedRows(),
		HostBytesWritten: e.hostWritten.Load(), DriveBytesWritten: e.shelf.BytesWritten(), Collections: e.collector.Cycles(),
		CollectionTime: e.collector.Worked(), MarkTime: e.collector.MarkTime(), SlowedTime: e.collector.Slowed(), Merges: e.collector.Merges(),
		RebuildRoom: e.shelf.Planned() > 0, TooFullToRebuild: !e.canRebuild(), ShortOfParity: e.shelf.StandIns() != 0,
	}
	s.ReducedBytesWritten = e.reducer.Stored()
	s.Filesystem, _ = e.shelf.Confinement()
	e.measureSpace(&s)
	s.DriveReads, s.DriveBytesRead = e.shelf.Reads()
	progress, rebuilding := e.collector.Rebuilding()
	s.RawBytes = e.shelf.Size()
	reliedOn, working, held := e.published.Load().Current|e.collector.Occupied(), e.shelf.Writable(), e.held.Load()
	if held { // it is given the state that it will have
		working = e.shelf.Readable()
	}
	switch {
	case !e.readable():
		s.State = Failed
	case e.isHalted.Load() && !held || working.Len() <= e.shelf.Parity:
		s.State, s.Cause = ReadOnly, e.haltedError()
	case reliedOn&^(working&^e.behind()) == 0:
	case rebuilding:
		s.State, s.Rebuild = Rebuilding, progress
	default:
		s.State = Degraded
	}
	return s
}

// behind includes the drives that have caught up, until the superblock says so: a power cut would undo it.
func (e *Engine) behind() shelf.Set {
	return e.shelf.Flaws().Behind | e.published.Load().Flaws.Behind&e.shelf.Writable()
}

// DriveState is a member's health.
type DriveState uint8

// The states of a drive.
const (
	DriveOnline DriveState = iota
	DriveFailed
	DriveMissing
	DriveEvacuating
)

func (s DriveState) String() string {
	return [...]string{"online", "failed", "missing", "evacuating"}[s]
}

// DriveStatus describes a member.
type DriveStatus struct {
	ID, Name        string
	Size, UsedBytes int64
	State           DriveState
	// Reason is why it failed.
	Reason string
	// Repairs counts the times that it was found to hold wrong bytes.
	Repairs int64
	// Unresolved counts those since a scrub last found none, across restarts.
	Unresolved int64
	// A drive that is Behind was an old image, and one that is Suspect has needed many repairs. Either is being scrubbed.
	Behind, Suspect bool
	// Plain is set for a drive of an encrypted array that may hold something unencrypted.
	Plain bool
	Queue shelf.Queue
}

// Serving reports whether the drive is read and written.
func (d DriveStatus) Serving() bool { return d.State == DriveOnline || d.State == DriveEvacuating }

// LacksDrives reports whether a member is missing or has failed.
func (e *Engine) LacksDrives() bool {
	return slices.ContainsFunc(e.Drives(), func(d DriveStatus) bool { return !d.Serving() })
}

// Drives lists the members, present or not.
func (e *Engine) Drives() (all []DriveStatus) {
	flaws, plain := e.shelf.Flaws(), shelf.Set(0)
	if e.Keys() != nil {
		plain = e.plain()
	}
	for _, m := range e.shelf.Members() {
		d := DriveStatus{ID: driveID(&m), Name: m.Name, Size: m.Size, UsedBytes: int64(m.UsedUnits) * e.shelf.UnitSize, Repairs: m.Repairs}
		d.Queue, d.Unresolved, d.Plain = e.shelf.Queue(m.Slot), int64(flaws.Repairs[m.Slot]), plain.Has(m.Slot)
		d.Behind, d.Suspect = e.behind().Has(m.Slot) && m.Present && m.Failure == nil, flaws.Suspect.Has(m.Slot)
		switch {
		case !m.Present:
			d.State = DriveMissing
		case m.Failure != nil:
			d.State, d.Reason = DriveFailed, m.Failure.Error()
		case shelf.Set(e.draining.Load()).Has(m.Slot):
			d.State = DriveEvacuating
		}
		all = append(all, d)
	}
	return all
}
