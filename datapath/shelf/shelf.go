// Package shelf is the array's set of drives: which of them work, which of
// their units are taken, and the one path by which I/O reaches them.
package shelf

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/sched"
)

const (
	// LabelArea is the start of each drive, kept for its superblocks.
	LabelArea = 1 << 20
	// MaxDataShards bounds the width of a stripe, and with it the reads behind one degraded read.
	MaxDataShards = 12
	MaxParity     = 3
)

// Layout is the geometry that all drives of an array share: the label area,
// then a journal ring, then units to the end of the drive.
type Layout struct {
	Parity   int
	RingSize int64
	UnitSize int64
}

// Offset returns where a unit starts on its drive.
func (l Layout) Offset(u Unit) int64 { return LabelArea + l.RingSize + int64(u.Index)*l.UnitSize }

// UnitAt returns the unit that holds an offset of a drive.
func (l Layout) UnitAt(slot Slot, offset int64) Unit {
	return Unit{slot, uint32((offset - LabelArea - l.RingSize) / l.UnitSize)}
}

// Units returns how many units a drive of the given size has.
func (l Layout) Units(size int64) int {
	return int(min(max(0, size-LabelArea-l.RingSize)/l.UnitSize, maxUnits))
}

// Identity is what the array remembers about a drive, present or not.
type Identity struct {
	ID   [16]byte
	Slot Slot
	Size int64
	Name string // where it was last seen
}

// Shelf tracks each member's health as three nested sets, which the I/O path
// reads without a lock:
//
//	readable     present, and neither hung nor failing its reads
//	writable     readable, and no write or flush has failed; gets superblocks
//	accepting    writable, and not joining or being emptied; gets new data
//
// One failed write is final, because after it nobody knows what the drive's
// cache dropped. Such a drive is still read from: every byte is checked, and
// it may hold the only way to rebuild another.
type Shelf struct {
	attachments atomic.Int64
	Layout
	log *slog.Logger

	readable, writable, accepting atomic.Uint64
	standIns                      atomic.Uint64
	members                       [Slots]atomic.Pointer[member]
	changed                       chan struct{}

	mu             sync.Mutex // guards changes to the sets, each member's units, and the counts below
	floor, planned int
	doubled        int // units that a rebuild has taken, while those that they replace are still in use
	free           atomic.Int64
	room           room

	written atomic.Int64
	batches sync.Pool
	ticks   atomic.Int64
	began   time.Time
	stop    chan struct{}

	schedule     sched.Settings // guarded by mu
	slow         atomic.Uint64
	reading      atomic.Bool // since the drives were last compared
	readingAgain chan struct{}
}

type member struct {
	Identity
	units            unitMap
	failure          error
	flaws            flaws
	link             atomic.Pointer[link] // nil while the drive is missing
	flights          flights
	probing          atomic.Bool
	reads, bytesRead atomic.Int64
}

// link is one attachment of a drive.
type link struct {
	drive      drive.Drive
	scheduler  *sched.Scheduler
	readErrors readErrors
}

// New returns an empty shelf that fails any drive which holds a request for hangTimeout.
func New(layout Layout, hangTimeout time.Duration, log *slog.Logger) *Shelf {
	s := &Shelf{
		Layout: layout, log: log, began: time.Now(), schedule: sched.Default,
		changed: make(chan struct{}, 1), readingAgain: make(chan struct{}, 1), stop: make(chan struct{}),
	}
	go s.watch(hangTimeout)
	go s.watchLag()
	s.room.asks = make(chan chan struct{})
	go s.watchRoom()
	return s
}

func (s *Shelf) now() time.Duration { return time.Since(s.began) }

// Schedule gives every drive's scheduler new settings.
func (s *Shelf) Schedule(settings sched.Settings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.schedule = settings
	for slot := range s.members {
		if _, l := s.attached(Slot(slot)); l != nil {
			l.scheduler.Configure(settings)
		}
	}
}

// attached returns a slot's member and its drive's link. The link is nil if either is missing.
func (s *Shelf) attached(slot Slot) (*member, *link) {
	if m := s.members[slot%Slots].Load(); m != nil {
		return m, m.link.Load()
	}
	return nil, nil
}

// Queue is what a drive is being asked to do, and how well it keeps up.
type Queue struct {
	sched.Status
	// Lag is the recent mean time of the reads that hosts waited for.
	Lag  time.Duration
	Slow bool
}

// Queue describes a member's requests. It is empty if the drive is missing.
func (s *Shelf) Queue(slot Slot) (q Queue) {
	if m, l := s.attached(slot); l != nil {
		q.Status, q.Slow = l.scheduler.Status(), s.Slow().Has(slot)
		q.Lag, _ = m.flights.lagAt(s.now())
	}
	return q
}

// Close stops the watchdog. The drives stay open.
func (s *Shelf) Close() { close(s.stop) }

// Readable returns the drives that reads are sent to.
func (s *Shelf) Readable() Set { return Set(s.readable.Load()) }

// Writable returns the drives that writes are sent to.
func (s *Shelf) Writable() Set { return Set(s.writable.Load()) }

// Accepting returns the drives that new data may be placed on.
func (s *Shelf) Accepting() Set { return Set(s.accepting.Load()) }

// Changed signals after a drive has failed, gone or shown a flaw.
func (s *Shelf) Changed() <-chan struct{} { return s.changed }

// Size sums the members' sizes. It bounds every count that is read from the drives.
func (s *Shelf) Size() (bytes int64) {
	for _, m := range s.Members() {
		bytes += m.Size
	}
	return bytes
}

// BytesWritten counts all that has been written to the drives since New.
func (s *Shelf) BytesWritten() int64 { return s.written.Load() }

// Reads counts the reads that the drives have been sent since New, and their bytes.
func (s *Shelf) Reads() (count, bytes int64) {
	for slot := range s.members {
		if m := s.members[slot].Load(); m != nil {
			count, bytes = count+m.reads.Load(), bytes+m.bytesRead.Load()
		}
	}
	return count, bytes
}

// Enrol adds a member whose drive is missing until Attach.
func (s *Shelf) Enrol(id Identity) {
	s.members[id.Slot].Store(&member{Identity: id, units: newUnitMap(s.Units(id.Size))})
}

// Attach gives a member its drive, for reading only until EnableWrites.
func (s *Shelf) Attach(slot Slot, d drive.Drive) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[slot].Load()
	if m.flights.anyAbandoned() {
		// A write from before the failure could land on top of newer data.
		return errors.New("it still holds requests from before it failed")
	}
	s.attachments.Add(1)
	m.Name, m.failure = d.Name(), nil
	m.link.Store(&link{drive: d, scheduler: sched.New(d, s.schedule)})
	s.readable.Or(uint64(slot.Only()))
	return nil
}

// Attachments counts the calls of Attach. A flush vouches for earlier writes only if it has not changed
// since: a drive that went and came back has lost its cache.
func (s *Shelf) Attachments() int64 { return s.attachments.Load() }

// EnableWrites makes writable every attached drive that has not failed.
func (s *Shelf) EnableWrites() {
	defer s.MeasureRoom()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.endStop() {
		return
	}
	for slot := range s.Readable().All() {
		if s.members[slot].Load().failure == nil {
			s.writable.Or(uint64(slot.Only()))
			s.endStandIn(slot)
		}
	}
}

// SetAccepting says whether new data may go to the given drives.
func (s *Shelf) SetAccepting(slots Set, accepting bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if accepting {
		s.accepting.Or(uint64(slots & s.Writable()))
	} else {
		s.accepting.And(^uint64(slots))
	}
	s.recount()
}

// Forget removes a member, unless it still holds units.
func (s *Shelf) Forget(slot Slot) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members[slot].Load().units.used > 0 {
		return false
	}
	s.dropCushion(slot)
	s.endStandIn(slot)
	s.exclude(slot, true)
	s.members[slot].Store(nil)
	return true
}

func (s *Shelf) exclude(slot Slot, fromReads bool) {
	others := ^uint64(slot.Only())
	s.accepting.And(others)
	s.writable.And(others)
	if fromReads {
		s.readable.And(others)
	}
	s.recount()
}

func (s *Shelf) fail(m *member, l *link, cause error, forReads bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members[m.Slot].Load() != m || m.link.Load() != l {
		return // the member has gone, or has another drive by now
	}
	s.exclude(m.Slot, forReads)
	if m.failure == nil {
		m.failure = cause
		s.log.Error("drive failed", "drive", m.Name, "cause", cause)
	}
	s.signalChange()
}

func (s *Shelf) signalChange() {
	select {
	case s.changed <- struct{}{}:
	default:
	}
}

// Status describes one member.
type Status struct {
	Identity
	Present   bool
	Failure   error
	UsedUnits int
	Repairs   int64
}

// Members lists every member by slot.
func (s *Shelf) Members() []Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []Status
	for slot := range s.members {
		if m := s.members[slot].Load(); m != nil {
			all = append(all, Status{m.Identity, m.link.Load() != nil, m.failure, m.units.used, m.flaws.repairs.Load()})
		}
	}
	return all
}

// Drive returns a member's drive, or nil if it is missing.
func (s *Shelf) Drive(slot Slot) drive.Drive {
	if _, l := s.attached(slot); l != nil {
		return l.drive
	}
	return nil
}
