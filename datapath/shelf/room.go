package shelf

import (
	"fmt"
	"math"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/drive"
)

const (
	// roomInterval is how often filesystems are measured, and the longest that anyone waits for that.
	roomInterval = time.Second
	// The heap buffers about so many units of data, up to maxBuffered, that are admitted and not yet written.
	bufferedUnits, maxBuffered = 16, 32 << 20
	// One part in storedPart of the taken units is cushioned, for the maps that a checkpoint rewrites.
	storedPart = 50
	// A small filesystem gives no more than these parts of itself to the cushion and to the slack.
	cushionPart, slackPart = 10, 32
	// roomToResume is worth another attempt at writing. Each that fails leaves garbage.
	roomToResume = 1 << 20
	// trimRun bounds the free units that are kept from Allocate while they are discarded.
	trimRun = 16
)

// room is what the shelf knows of the filesystems under its sparse drives.
//
// A free unit of such a drive is only a promise, so the filesystem's room caps FreeBytes, and its
// cushion stands in for the reserve. A full filesystem thereby looks like a full array. Should
// a write find no room even so, no drive is to blame: all writing stops until there is some.
type room struct {
	backings atomic.Pointer[[]backing]
	asks     chan chan struct{}
	// trimmed is set while every free unit is known to have been discarded.
	trimmed atomic.Bool

	// stopped is why no drive is writable, or nil. The shelf's lock guards changes to it, and paused.
	stopped atomic.Pointer[error]
	paused  Set
}

// backing is one filesystem's part in the array.
type backing struct {
	*drive.Filesystem
	directory string
	// cushion is kept from new data. So is slack, for what is admitted and not yet written.
	cushion, slack int64
	// cost is the bytes that it takes for a byte of data.
	cost float64
}

func (b *backing) freeBytes() int64 {
	return int64(float64(max(0, b.Room()-b.cushion-b.slack)) / b.cost)
}

// reserveLeft leaves out half of the cushion: when another program takes the slack, buffered data lands there.
func (b *backing) reserveLeft() float64 { return float64(b.Room()) / float64(max(1, b.cushion/2)) }

func (s *Shelf) backings() []backing {
	if all := s.room.backings.Load(); all != nil {
		return *all
	}
	return nil
}

// Confinement is a filesystem that has less room than the drives on it have free.
type Confinement struct {
	// Directory holds one of those drives. It is empty if no filesystem confines the array.
	Directory string
	// FreeBytes is how much data the filesystem can still take.
	FreeBytes int64
}

func (s *Shelf) tightest() Confinement {
	tightest := Confinement{FreeBytes: math.MaxInt64}
	for _, b := range s.backings() {
		if free := b.freeBytes(); free < tightest.FreeBytes {
			tightest = Confinement{b.directory, free}
		}
	}
	return tightest
}

// Confinement returns the filesystem that limits FreeBytes, if one does.
func (s *Shelf) Confinement() (c Confinement, confined bool) {
	if c = s.tightest(); c.FreeBytes < s.free.Load() {
		return c, true
	}
	return Confinement{}, false
}

// HasRoomToMove reports whether the filesystems can take a second copy of so much data, and a checkpoint after it.
func (s *Shelf) HasRoomToMove(size int64) bool {
	for _, b := range s.backings() {
		if b.Room()-int64(b.cost*float64(size)) < min(b.cushion/3, b.Room()/2) {
			return false
		}
	}
	return true
}

// thin returns a member's drive if it is a sparse file.
func (s *Shelf) thin(slot Slot) drive.Thin {
	if d, ok := s.Drive(slot).(drive.Thin); ok && d.Filesystem() != nil {
		return d
	}
	return nil
}

func (s *Shelf) thinAmong(slots Set) (thin Set) {
	for slot := range slots.All() {
		if s.thin(slot) != nil {
			thin |= slot.Only()
		}
	}
	return thin
}

// MeasureRoom brings the filesystems' figures and cushions up to date, unless one is slow to answer.
func (s *Shelf) MeasureRoom() {
	if s.thinAmong(s.Readable()) == 0 {
		return
	}
	done, late := make(chan struct{}), time.After(roomInterval)
	select {
	case s.room.asks <- done:
		select {
		case <-done:
		case <-late:
		}
	case <-late:
	case <-s.stop:
	}
}

// watchRoom is apart from the watchdog, because a filesystem can hang.
func (s *Shelf) watchRoom() {
	ticker := time.NewTicker(roomInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-ticker.C:
			s.tendRoom()
		case done := <-s.room.asks:
			s.tendRoom()
			close(done)
		}
	}
}

// tenant is a sparse drive that is written to, and the cushion that it would like.
type tenant struct {
	drive.Thin
	name    string
	cushion int64
}

func (s *Shelf) tenants() (by map[*drive.Filesystem][]tenant, width int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	by = map[*drive.Filesystem][]tenant{}
	slots := s.Writable() | s.room.paused
	for slot := range slots.All() {
		if d, m := s.thin(slot), s.members[slot].Load(); d != nil {
			// Its share of what is buffered, of a segment that is being moved, and of a checkpoint.
			cushion := s.buffered()/int64(slots.Len()) + s.UnitSize + int64(m.units.used)*s.UnitSize/storedPart
			by[d.Filesystem()] = append(by[d.Filesystem()], tenant{d, m.Name, min(cushion, int64(s.floor)*s.UnitSize)})
		}
	}
	return by, plan{s.planned, s.Parity}.width(max(slots.Len(), s.Parity+1))
}

func (s *Shelf) buffered() int64 { return min(bufferedUnits*s.UnitSize, maxBuffered) }

func (s *Shelf) tendRoom() {
	tenants, width := s.tenants()
	if len(tenants) > 0 {
		defer drive.StepAside()()
	}
	var all []backing
	for fs, drives := range tenants {
		if fs.Size() == 0 {
			drives[0].Cushion(0) // which measures it
		}
		b := backing{
			Filesystem: fs, directory: filepath.Dir(drives[0].name), slack: min(s.buffered(), fs.Size()/slackPart),
			cost: float64(min(len(drives), width)) / float64(width-s.Parity),
		}
		for _, d := range drives {
			cushion := base.AlignDown(min(d.cushion, fs.Size()/cushionPart/int64(len(drives))))
			d.Cushion(cushion)
			b.cushion += cushion
		}
		if fs.Size() > 0 {
			all = append(all, b)
		}
	}
	s.room.backings.Store(&all)
}

// stopForRoom ends all writing, after a write found no room. Carrying on with the other drives
// would leave this one behind. The array halts as if all had gone, and resumes as if they were back.
func (s *Shelf) stopForRoom(m *member, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.attachments.Add(1) // a flush that found no room may have dropped earlier writes
	if s.room.stopped.Load() != nil {
		return
	}
	needed := int64(roomToResume)
	for _, b := range s.backings() {
		needed = max(needed, b.cushion)
	}
	err := fmt.Errorf("%w: the filesystem that holds %s is full (%s): free %d MiB there, and then make more room",
		base.ErrReadOnly, filepath.Dir(m.Name), cause.Error(), base.DivideUp(needed, 1<<20))
	s.room.stopped.Store(&err)
	s.room.paused = Set(s.writable.Swap(0))
	s.accepting.Store(0)
	s.recount()
	s.signalChange()
}

// Stopped returns an error while no drive is written to for want of room.
func (s *Shelf) Stopped() error {
	if err := s.room.stopped.Load(); err != nil {
		return *err
	}
	return nil
}

// endStop reports whether drives may be written. It requires s.mu.
func (s *Shelf) endStop() bool {
	for _, b := range s.backings() {
		if s.Stopped() != nil && b.Room() < roomToResume {
			return false
		}
	}
	s.room.stopped.Store(nil)
	s.room.paused = 0
	return true
}

// dropCushion is for a drive that leaves the array. It requires s.mu.
func (s *Shelf) dropCushion(slot Slot) {
	if d := s.thin(slot); d != nil && s.Writable().Has(slot) {
		d.Cushion(0)
	}
	s.room.paused &^= slot.Only()
}

// NoteUndiscarded says that some units were freed without a Discard.
func (s *Shelf) NoteUndiscarded() { s.room.trimmed.Store(false) }

// GiveBack returns the room of every free unit to the filesystems, and measures them.
func (s *Shelf) GiveBack() {
	slots := s.thinAmong(s.Accepting())
	flush := s.NewBatch() // ext4 counts blocks as free only once its journal has that
	defer flush.Release()
	trimmed := slots == 0 || s.room.trimmed.Swap(true)
	for slot := range slots.All() {
		if flush.Flush(slot); !trimmed {
			s.trim(slot)
		}
	}
	flush.Run()
	s.MeasureRoom()
}

func (s *Shelf) trim(slot Slot) {
	for run := s.takeRun(Unit{Slot: slot}); len(run) > 0; run = s.takeRun(Unit{slot, run[len(run)-1].Index + 1}) {
		s.discard(run[0], len(run))
		s.Free(run...)
	}
}

// takeRun takes the next free units that lie together, and at most half of those that are free.
func (s *Shelf) takeRun(from Unit) (run []Unit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.Accepting().Has(from.Slot) {
		s.NoteUndiscarded()
		return nil
	}
	units := &s.members[from.Slot].Load().units
	for u := from; int(u.Index) < units.total && len(run) < min(trimRun, units.free()-1); u.Index++ {
		if !units.has(u.Index) {
			units.mark(u.Index)
			run = append(run, u)
		} else if len(run) > 0 {
			break
		}
	}
	return run
}
