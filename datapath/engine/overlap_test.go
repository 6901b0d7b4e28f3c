package engine_test

import (
	"encoding/binary"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// A snag catches the shards of the next commit on their way to the drives, and counts those of later ones.
// It holds back superblocks until the power is cut, so that no checkpoint does the journal's work.
type snag struct {
	mu           sync.Mutex
	armed, freed bool
	sequence     uint64
	caught       []func(error)
	labels       []*drive.Request
	passed       int
}

type snaggedDrive struct {
	drive.Drive
	*snag
}

func (d snaggedDrive) Start(r *drive.Request) {
	if !d.catch(r) {
		d.Drive.Start(r)
	}
}

func (d snaggedDrive) catch(r *drive.Request) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.armed || r.Verb.Reads() || len(r.Data) == 0 || r.Offset >= firstUnit {
		return false
	}
	if r.Offset < shelf.LabelArea {
		d.labels = append(d.labels, r)
		return true
	}
	sequence := binary.LittleEndian.Uint64(r.Data[8:])
	if d.freed || len(d.caught) > 0 && sequence != d.sequence {
		d.passed++
		return false
	}
	d.sequence, d.caught = sequence, append(d.caught, func(err error) {
		if err != nil {
			r.Done(err)
		} else {
			d.Drive.Start(r)
		}
	})
	return true
}

func (s *snag) has(caught, passed int) func() bool {
	return func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.caught) == caught && s.passed == passed
	}
}

// free lets the shards go on, or fails them.
func (s *snag) free(err error) {
	s.mu.Lock()
	s.freed = true
	s.mu.Unlock()
	for _, finish := range s.caught {
		finish(err)
	}
}

// overtaken is an array with two writes in flight, of which only the second has reached the drives.
type overtaken struct {
	*array
	snag
	id            engine.MapID
	before, after []byte
	first, second engine.Ticket
}

func overtake(t *testing.T) *overtaken {
	const copies, half = 3, 8 * kib
	o := &overtaken{array: formatted(t, tiny(copies-1), equal(5)...), before: files(t, 1, 2*half), after: files(t, 2, 2*half)}
	o.options.OverlapAtOnce = true
	var drives []drive.Drive
	for _, d := range o.drives {
		drives = append(drives, snaggedDrive{d, &o.snag})
	}
	var err error
	o.Engine, err = engine.Open(drives, o.options)
	must(t, err)
	o.id = o.create(1, o.before)
	o.mu.Lock()
	o.armed = true
	o.mu.Unlock()
	for i, ticket := range []*engine.Ticket{&o.first, &o.second} {
		*ticket, err = o.volume(o.id).BeginWrite(o.after[i*half:][:half], int64(i*half))
		must(t, err)
		(*ticket).Hasten()
		o.await("the commit is at the drives", o.has(copies, i*copies))
	}
	return o
}

func (o *overtaken) crash() {
	o.power.Cut()
	o.mu.Lock()
	held := o.labels
	o.armed, o.labels = false, nil
	o.mu.Unlock()
	for _, r := range held {
		r.Done(errors.New("no power"))
	}
	o.array.crash()
}

func TestOverlappingCommitsAreBothDurableOnceAnswered(t *testing.T) {
	o := overtake(t)
	o.free(nil)
	must(t, o.second.Wait())
	if !o.first.Ready() {
		t.Error("the second commit was answered before the first")
	}
	o.crash()
	o.open(o.drives[2:]...)
	o.expect(o.id, 0, o.after)
}

func TestOverlappingCommitsAreVouchedForSoThatTheLossOfOneIsNoticed(t *testing.T) {
	o := overtake(t)
	o.free(nil)
	must(t, o.second.Wait())
	o.await("an empty commit has followed", func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		return o.passed >= 6
	})
	must(t, o.volume(o.id).Flush())
	o.crash()
	for _, d := range o.drives {
		ring := buffer.Aligned(ringSize)
		must(t, drive.Do(d, drive.Read, shelf.LabelArea, ring))
		for block := range slices.Chunk(ring, engine.BlockSize) {
			if binary.LittleEndian.Uint64(block[8:]) == o.sequence {
				clear(block)
			}
		}
		must(t, drive.Do(d, drive.WriteDurable, shelf.LabelArea, ring))
	}
	_, err := engine.Open(plain(o.drives), o.options)
	wantMention(t, err, "of the journal is lost")
}

func TestACommitThatOvertookATornOneIsNotAnsweredAndIsNoLoss(t *testing.T) {
	o := overtake(t)
	o.power.Cut()
	o.free(errors.New("no power"))
	wantError(t, o.second.Wait(), engine.ErrReadOnly)
	o.crash()
	for range 2 {
		o.open(o.drives...)
		o.expect(o.id, 0, o.before)
		o.crash()
	}
}

func TestSnapshotsAndCheckpointsWaitForAWriteThatIsInTheJournalAndNotYetInItsMap(t *testing.T) {
	a := running(t, 3, 1)
	id := a.create(1, files(t, 1, 4*kib))
	slowly := func(block []byte) {
		finish, err := a.volume(id).HalfWrite(block)
		must(t, err)
		time.AfterFunc(50*time.Millisecond, finish)
	}
	var snapshot engine.MapID
	slowly(files(t, 2, 4*kib))
	a.update(func(txn *engine.Txn) { snapshot = txn.SnapshotMap(id) })
	a.expect(snapshot, 0, files(t, 2, 4*kib))

	slowly(files(t, 3, 4*kib))
	must(t, a.Checkpoint())
	a.crash()
	a.open(a.drives...)
	a.expect(id, 0, files(t, 3, 4*kib))
}
