package engine_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// roomy returns an open array that keeps room for a rebuild, as new ones do.
func roomy(t *testing.T, drives, parity int) *array {
	o := tiny(parity)
	o.NoRebuildRoom = false
	a := formatted(t, o, slices.Repeat([]int64{firstUnit + 128*unitSize}, drives)...)
	a.options.Workers, a.options.Memory = 3, 64*mib
	a.open(a.drives...)
	return a
}

// filledTo returns a map of noise that takes a share of the usable size.
func (a *array) filledTo(share float64) (engine.MapID, []byte) {
	data := noise(a.t, 1, int(share*float64(a.Status().UsableBytes)/1.015)&^(8*kib-1))
	id := a.create(1, nil)
	for at := 0; at < len(data); at += mib { // in tiny stripes, waiting for each would waste a tenth on padding
		must(a.t, a.volume(id).Write(data[at:min(len(data), at+mib)], int64(at), false))
	}
	return id, data
}

// overwrite writes new noise over random blocks, count of them.
func (a *array) overwrite(id engine.MapID, data []byte, seed uint64, count int) {
	a.t.Helper()
	random, fresh := rand.New(rand.NewPCG(seed, 0)), noise(a.t, 100+seed, count*engine.BlockSize)
	for block := range slices.Chunk(fresh, engine.BlockSize) {
		at := random.IntN(len(data)/engine.BlockSize) * engine.BlockSize
		must(a.t, a.volume(id).Write(block, int64(at), false))
		copy(data[at:], block)
	}
}

func TestARebuildWritesWhatTheDriveHeldAndNeedsNoMark(t *testing.T) {
	for _, drives := range []int{4, 12, 20} {
		a := roomy(t, drives, 2)
		id, data := a.filledTo(0.8)
		a.restart()
		held := a.member(a.drives[1]).UsedBytes
		a.stop()
		left := a.without(a.drives[1])
		a.open(left...)
		a.awaitHealthy()
		// In so tiny an array the tables' pages weigh a third as much as the data, at each checkpoint.
		if s := a.Status(); s.DriveBytesWritten > held*5/2 || s.Collections > 0 {
			t.Errorf("%d drives: %d bytes were written for %d, with %d marks", drives, s.DriveBytesWritten, held, s.Collections)
		}
		a.overwrite(id, data, 1, 500)
		a.stop()
		a.open(left[2:]...)
		a.expect(id, 0, data)
	}
}

func TestARebuildDoesNotCopySilentDamage(t *testing.T) {
	a := roomy(t, 6, 2)
	id, data := a.filledTo(0.3)
	a.stop()
	a.drives[1].Rot(firstUnit, 0.3)
	a.open(a.drives[1:]...)
	a.awaitHealthy()
	a.scrub()
	a.stopAndCheck(a.drives[1:]...)
	a.open(a.drives[3:]...)
	a.expect(id, 0, data)
}

func TestTheMostExposedSegmentsAreRebuiltFirst(t *testing.T) {
	a := roomy(t, 20, 2)
	a.filledTo(0.3)
	a.stop()
	a.options.Workers = 1
	a.open(a.drives[2:]...)
	first, last := a.Exposure(), a.Exposure()
	for now := last; now[2] > 0; now = a.Exposure() {
		last = now
	}
	if last[1] < first[1]-2 {
		t.Errorf("by their missing drives the segments were %v, and %v when the last of the worst was left", first, last)
	}
}

func TestAnArrayTooFullToRebuildStillTakesOverwrites(t *testing.T) {
	a := roomy(t, 6, 2)
	must(t, a.SetRebuildRoom(false))
	id, data := a.filledTo(0.9)
	if s := a.Status(); !s.TooFullToRebuild || s.RebuildRoom {
		t.Fatalf("the array is %+v", s)
	}
	wantError(t, a.SetRebuildRoom(true), engine.ErrFull)
	usable := a.Status().UsableBytes
	a.stop()
	a.open(a.drives[1:]...)
	a.await("it does without a rebuild", func() bool { return a.Status().ShortOfParity })
	a.overwrite(id, data, 1, len(data)/engine.BlockSize)
	if s := a.Status(); s.State != engine.Degraded || s.UsableBytes < usable*99/100 {
		t.Errorf("the array is %+v", s)
	}
	a.stop()
	another := a.copied("")
	another.open(another.drives[2:]...) // it can still lose as many as the rest of its data can
	another.expect(id, 0, data)
	another.stop()

	for _, replaced := range []bool{false, true} {
		c := a.copied("")
		if replaced {
			c.drives = c.drives[1:]
			c.open(c.drives...)
			must(t, c.AddDrive(c.newDrive(c.drives[0].Size()), false))
		} else {
			c.open(c.drives...)
		}
		c.awaitHealthy()
		c.stop()
		c.open(slices.Delete(c.drives, 1, 3)...)
		c.expect(id, 0, data)
		c.stop()
	}
}

func TestRoomForARebuildFollowsTheDrives(t *testing.T) {
	a := roomy(t, 6, 2)
	id, data := a.filledTo(0.3)
	six := a.Status().UsableBytes
	expect := func(when string, low, high float64) {
		t.Helper()
		a.restart()
		if share := float64(a.Status().UsableBytes) / float64(six); share < low || share > high {
			t.Errorf("%s, %.2f of the space is usable", when, share)
		}
	}
	must(t, a.SetRebuildRoom(false))
	expect("without the room", 1.3, 1.4)
	must(t, a.SetRebuildRoom(true))
	must(t, a.AddDrive(a.newDrive(a.drives[0].Size()), false))
	expect("with seven drives", 1.3, 1.4)
	for _, want := range []float64{1, 2.0 / 3} {
		must(t, a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil))
		a.drives = a.drives[1:]
		expect("with one fewer", want-0.12, want+0.02)
	}
	a.expect(id, 0, data)
}

func TestARemovalDoesNotWaitForAScrubAndAScrubGoesOn(t *testing.T) {
	a := roomy(t, 6, 2)
	a.filledTo(0.5)
	whole := a.scrub()
	ctx, stop := context.WithCancel(t.Context())
	var from engine.Bookmark
	removed := make(chan error, 1)
	_, err := a.Scrub(ctx, func(p engine.Progress) {
		if p.Bookmark.Blocks > whole.Blocks/2 && ctx.Err() == nil {
			from = p.Bookmark
			removed <- a.RemoveDrive(t.Context(), a.member(a.drives[0]).ID, nil) // the scrub cannot end before this does
			stop()
		}
	})
	wantError(t, err, context.Canceled)
	must(t, <-removed)

	a.crash()
	a.open(a.drives[1:]...)
	before := a.Status().DriveBytesRead
	rest, err := a.ResumeScrub(t.Context(), from, nil)
	if read := a.Status().DriveBytesRead - before; err != nil || rest.Blocks < whole.Blocks || read > a.Status().StoredBytes*5/3*2/3 {
		t.Errorf("the rest read %d bytes and found %+v, the whole %+v: %v", read, rest, whole, err)
	}
}

func TestSparseContainersAreMergedAndSnapshotsGoOnSharing(t *testing.T) {
	a := formatted(t, engine.FormatOptions{Parity: 1, UnitSize: 8 * mib, RingSize: mib}, 1<<30, 1<<30, 1<<30)
	a.options.Memory = 64 * mib
	a.open(a.drives...)
	data := noise(t, 1, 32*mib)
	id := a.create(1, data)
	for at := 0; at < len(data); at += 64 * kib { // one block in sixteen stays
		must(t, a.volume(id).Unmap(int64(at+4*kib), 60*kib, false))
		clear(data[at+4*kib:][:60*kib])
	}
	var snapshot engine.MapID
	a.update(func(txn *engine.Txn) { snapshot = txn.SnapshotMap(id) })
	a.write(id, 64*mib, data[:4*kib]) // a duplicate, elsewhere
	a.options.IdleAfter = 5 * time.Millisecond
	a.restart()
	a.await("they are merged", func() bool { a.scrub(); return a.Status().Containers < 12 }) // rows are counted by checkpoints
	a.collect()
	if blocks := a.Status().StoredBlocks; blocks > 512+24 {
		t.Errorf("512 blocks under 17 leaves take %d", blocks)
	}
	a.crash()
	a.open(a.drives...)
	a.expect(id, 0, data)
	a.expect(snapshot, 0, data)
	a.expect(id, 64*mib, data[:4*kib])
	a.stopAndCheck(a.drives...)
}

func TestDeepCompressionFollowsUse(t *testing.T) {
	a := formatted(t, engine.FormatOptions{Parity: 1, UnitSize: 8 * mib, RingSize: mib}, 1<<30, 1<<30, 1<<30)
	a.options = engine.Options{Memory: 4 * mib, IdleAfter: 5 * time.Millisecond, ColdAfter: time.Hour}
	a.open(a.drives...)
	hot, cold := files(t, 1, 8*mib), files(t, 2, 8*mib)
	id := a.create(1, slices.Concat(hot, cold))
	a.collect()
	shallow := a.Status().StoredBytes
	must(t, a.Collect(t.Context(), true, nil))
	deep := a.Status().StoredBytes
	between := func(low, high float64) func() bool {
		return func() bool {
			share := float64(a.Status().StoredBytes-deep) / float64(shallow-deep)
			return low <= share && share <= high
		}
	}
	a.expect(id, 0, slices.Concat(hot, cold))
	if time.Sleep(50 * time.Millisecond); !between(0, 0.01)() {
		t.Fatal("a sequential read has undone it")
	}
	random := rand.New(rand.NewPCG(1, 1))
	readHot := func() {
		at := random.IntN(len(hot)/engine.BlockSize) * engine.BlockSize
		a.expect(id, int64(at), hot[at:][:engine.BlockSize])
	}
	a.await("the half that is read is shallow again", func() bool { readHot(); return between(0.4, 0.65)() })

	// From now on data is cold at once, but for its use; and the array is never idle.
	a.stop()
	a.options.ColdAfter, a.options.IdleAfter = 20*time.Millisecond, time.Hour
	a.open(a.drives...)
	a.await("what is no longer read is deep again", func() bool {
		a.expect(id, int64(len(hot)), cold[:64*kib])
		return between(-0.1, 0.2)() // but for the open segment
	})
	a.expect(id, 0, slices.Concat(hot, cold))
}

func TestSpaceFiguresStayTrueBetweenCollections(t *testing.T) {
	a := roomy(t, 12, 2)
	id, data := a.filledTo(0.7)
	a.collect()
	exact := a.Status().StoredBytes
	for round := range uint64(12) {
		a.overwrite(id, data, round, len(data)/engine.BlockSize/10)
		if round%2 == 0 {
			a.restart()
		} else {
			must(t, a.volume(id).Flush())
			a.crash()
			a.open(a.drives...)
		}
		if s := a.Status(); s.StoredBytes < exact*95/100 || s.StoredBytes > exact*105/100 {
			t.Fatalf("round %d: %d bytes are alive, and the array says %+v", round, exact, s)
		}
	}
	a.expect(id, 0, data)
}

func TestWritesGoOnDuringAMarkThatNeverEnds(t *testing.T) {
	a := roomy(t, 6, 2)
	id, _ := a.filledTo(0.85)
	stuck, gate := make(chan struct{}), make(chan struct{})
	defer close(gate)
	go func() {
		_ = a.Collect(t.Context(), false, func(engine.Progress) { // the test ends under it
			select {
			case stuck <- struct{}{}:
				<-gate
			case <-gate:
			}
		})
	}()
	<-stuck
	done := make(chan error)
	go func() { // this takes the array beyond what it may store, were none of it garbage
		var err error
		for part := range slices.Chunk(noise(t, 7, int(a.Status().UsableBytes*18/100)&^(128*kib-1)), 128*kib) {
			err = errors.Join(err, a.volume(id).Write(part, 0, false))
		}
		done <- err
	}()
	select {
	case err := <-done:
		if must(t, err); a.Status().SlowedTime == 0 || a.Status().StoredBytes > a.Status().UsableBytes {
			t.Errorf("the array is %+v", a.Status())
		}
	case <-time.After(30 * time.Second):
		t.Error("a write waits for the collector, though the drives have room")
	}
}

// Between these it would be rebuilt, and left with no room.
func TestLosingADriveNeverFillsAnArray(t *testing.T) {
	for _, share := range []float64{0.74, 0.79, 0.81} {
		a := roomy(t, 6, 1)
		must(t, a.SetRebuildRoom(false))
		id, data := a.filledTo(share)
		a.stop()
		a.open(a.drives[1:]...)
		a.await("it has decided", func() bool { s := a.Status(); return s.State == engine.Healthy || s.ShortOfParity })
		a.overwrite(id, data, 1, 1000)
		if a.Status().ShortOfParity {
			wantError(t, a.RemoveDrive(t.Context(), a.member(a.drives[1]).ID, nil), engine.ErrFull)
		}
		a.expect(id, 0, data)
	}
}
