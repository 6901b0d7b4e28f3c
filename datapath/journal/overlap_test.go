package journal

import (
	"errors"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

func TestAGapIsATornTailUntilALaterCommitVouchesForIt(t *testing.T) {
	r := newRings(t, 5, 2)
	r.commit(small)
	r.spoil(r.commit(small), headerSize, 0)
	for r.unsettled = 1; r.unsettled <= 3; r.unsettled++ {
		r.commit(small)
		r.expect(0, r.commits[:1])
	}
	r.unsettled = 3
	r.commit(small)
	if _, err := r.replay(0); !errors.Is(err, base.ErrDamaged) {
		t.Fatalf("a commit that was known to be complete is gone, and the replay says %v", err)
	}
}

func TestRoomThatIsBeingWrittenIsNotTrimmed(t *testing.T) {
	r := newRings(t, 3, 2)
	r.commit(small)
	slow, before := r.NewLane(), r.Mark()
	if !r.reserve(slow, r.shelf.Accepting(), 3, base.BlockSize) {
		t.Fatal("no room")
	}
	if r.commit(small); r.Mark() != before {
		t.Fatal("the mark has passed a commit in flight")
	}
	if r.release(slow); r.Mark()[0] != 3*base.BlockSize {
		t.Fatalf("the mark is at %d", r.Mark()[0])
	}
}

func TestCommitsInFlightTogetherUseDifferentDrives(t *testing.T) {
	r := newRings(t, 6, 2)
	var used shelf.Set
	for range 2 {
		lane := r.NewLane()
		r.reserve(lane, r.shelf.Accepting(), 3, base.BlockSize)
		for _, slot := range lane.slots {
			used |= slot.Only()
		}
	}
	if used.Len() != 6 {
		t.Fatalf("the drives used are %b", used)
	}
}

func TestABusyRingComesBeforeAFullOne(t *testing.T) {
	r := newRings(t, 4, 1)
	for _, size := range []int64{ringSize, base.BlockSize, base.BlockSize} {
		if !r.reserve(r.NewLane(), r.shelf.Accepting(), 2, size) {
			t.Fatal("no room, though two rings are nearly empty")
		}
		if size == ringSize {
			r.release(r.writing[0])
		}
	}
}
