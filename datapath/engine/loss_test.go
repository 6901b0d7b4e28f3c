package engine_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// estate is what an array holds: each map has its bytes at every one of the offsets.
type estate map[engine.MapID][]byte

// They give a map two leaves under a branch.
var offsets = []int64{0, 2 * mib}

// furnished returns a stopped array with two maps and a catalog.
func furnished(t *testing.T, drives, parity int) (*array, estate) {
	a, all := running(t, drives, parity), estate{}
	for i := range uint64(2) {
		data := files(t, 1+i, 192*kib)
		id := a.create(engine.Owner(1+i), data)
		a.write(id, offsets[1], data)
		a.update(func(txn *engine.Txn) { txn.Put("volume", data[:100]) })
		all[id] = data
		a.restart() // which puts the maps' pages in different stripes
	}
	a.stop()
	a.options.IdleAfter = 5 * time.Millisecond // the collector looks for work as often
	return a, all
}

func listed(loss engine.Loss, offset int64) bool {
	return slices.ContainsFunc(loss.Spans, func(s engine.Span) bool { return s.Offset <= offset && offset < s.Offset+s.Length })
}

// lost reads everything, and returns how many blocks fail. Each must be listed, and every other must be right.
func (a *array) lost(all estate) (blocks int) {
	a.t.Helper()
	failed, block := map[engine.MapID][]int64{}, make([]byte, engine.BlockSize)
	for id, data := range all {
		for _, start := range offsets {
			for at := int64(0); at < int64(len(data)); at += engine.BlockSize {
				if err := a.volume(id).Read(block, start+at); err != nil {
					wantError(a.t, err, engine.ErrDamaged)
					failed[id], blocks = append(failed[id], start+at), blocks+1
				} else if !bytes.Equal(block, data[at:][:engine.BlockSize]) {
					a.t.Fatalf("map %d has other bytes at %d", id, start+at)
				}
			}
		}
	}
	a.await("the losses are listed", func() bool { return !a.Losses().Pending() })
	for id, places := range failed {
		for _, at := range places {
			if loss := a.Losses().Of(id); !listed(loss, at) {
				a.t.Fatalf("map %d cannot be read at %d, and has lost %+v", id, at, loss)
			}
		}
	}
	return blocks
}

// restore writes everything again, as from a backup, and requires that nothing stays lost.
func (a *array) restore(all estate) {
	a.t.Helper()
	a.await("the losses are listed", func() bool { return !a.Losses().Pending() })
	for id, data := range all {
		for _, s := range a.Losses().Of(id).Spans {
			must(a.t, a.volume(id).Unmap(s.Offset, s.Length, true))
		}
		for _, start := range offsets {
			a.write(id, start, data)
		}
	}
	a.collect()
	a.await("nothing is lost", func() bool { return a.Losses().Maps() == 0 && !a.Losses().Pending() })
}

func (a *array) removeMissing() {
	a.t.Helper()
	for _, m := range a.Drives() {
		if m.State == engine.DriveMissing {
			must(a.t, a.RemoveDrive(a.t.Context(), m.ID, nil))
		}
	}
}

func (a *array) scrub() engine.Report {
	a.t.Helper()
	report, err := a.Scrub(a.t.Context(), nil)
	must(a.t, err)
	return report
}

// Every block that a third drive holds is spoilt in turn, so this reaches every region.
func TestOneBadSectorBeyondParityCostsOnlyWhatItHeld(t *testing.T) {
	for parity, stride := range map[int]int{1: 5, 2: 1, 3: 5} {
		original, all := furnished(t, 2*parity+2, parity)
		var losses []int64
		for third := range parity + 2 {
			for i, offset := range original.drives[third].Written() {
				if offset >= firstUnit && i%stride == 0 {
					a := original.copied("")
					a.drives = a.drives[:len(a.drives)-parity]
					a.drives[third].Spoil(offset, i%2 == 0)
					losses = append(losses, a.loseAndHeal(all, parity))
				}
			}
		}
		if worst := slices.Max(losses); worst == 0 || parity == 2 && worst < 2*mib {
			t.Errorf("parity %d: at most %d bytes were lost, so some region was missed", parity, worst)
		}
	}
}

// loseAndHeal takes a damaged array from its start to full health, and returns how much it had lost.
func (a *array) loseAndHeal(all estate, parity int) (bytes int64) {
	a.t.Helper()
	a.open(a.drives...)
	a.awaitHealthy()
	a.scrub()
	for id := range all {
		bytes += a.Losses().Of(id).Bytes
	}
	lost := a.lost(all)
	a.stop()
	if a.open(a.drives[parity:]...); a.lost(all) != lost {
		a.t.Fatal("the rest did not get its parity again")
	}
	a.stop()
	a.open(a.drives...)
	a.restore(all)
	a.removeMissing()
	if report := a.scrub(); a.lost(all) > 0 || report.Lost > 0 {
		a.t.Fatalf("after a restore: %+v", report)
	}
	a.stopAndCheck(a.drives...)
	return bytes
}

func TestAWriteBeneathALostPageHealsJustItself(t *testing.T) {
	a, data := running(t, 4, 1), files(t, 1, 64*kib)
	a.firstRow(a.create(3, data[:4*kib]), true)
	id := a.create(1, files(t, 2, 64*kib))
	row := a.firstRow(id, true)
	var snapshot engine.MapID
	a.update(func(txn *engine.Txn) { snapshot = txn.SnapshotMap(id) })
	a.stop()
	spoil(t, row[0], row[3])

	a.open(a.drives...)
	a.write(id, 8*kib, data[:8*kib])
	a.restart()
	a.expect(id, 8*kib, data[:8*kib])
	wantError(t, a.volume(id).Read(make([]byte, 4*kib), 0), engine.ErrDamaged)
	wantError(t, a.volume(id).Copy(a.volume(id), 0, 4*mib, 4*kib, true), engine.ErrDamaged)
	if length, mapped, err := a.volume(id).Extent(0, 4*kib); err != nil || !mapped || length != 4*kib {
		t.Errorf("a lost block must not pass for a hole: %d, %t, %v", length, mapped, err)
	}
	a.await("the losses are listed", func() bool { return !a.Losses().Pending() })
	if spans := a.Losses().Of(id).Spans; !slices.Equal(spans, []engine.Span{{0, 8 * kib}, {16 * kib, 2*mib - 16*kib}}) {
		t.Errorf("the map has lost %v", spans)
	}
	if spans := a.Losses().Of(snapshot).Spans; !slices.Equal(spans, []engine.Span{{0, 2 * mib}}) {
		t.Errorf("its snapshot has lost %v", spans)
	}
	if a.collect(); a.Status().StoredBlocks > 6 {
		t.Errorf("what lay beneath the page was not collected: %d blocks are stored", a.Status().StoredBlocks)
	}
}

func TestANewContainerUnderTheNumberOfADamagedOneIsNotLost(t *testing.T) {
	a := running(t, 4, 1)
	a.options.IdleAfter = 5 * time.Millisecond
	var ids [2]engine.MapID
	var spots []engine.Spot
	for i := range ids {
		ids[i] = a.create(engine.Owner(1+i), noise(t, uint64(1+i), 4*kib))
		spots = append(spots, a.firstRow(ids[i], false)...)
	}
	a.stop()
	spoil(t, spots...)
	a.open(a.drives...)
	for _, id := range ids {
		wantError(t, a.volume(id).Read(make([]byte, 4*kib), 0), engine.ErrDamaged)
	}
	onlyLosing := func(maps int) func() bool {
		return func() bool { return !a.Losses().Pending() && a.Losses().Maps() == maps }
	}
	a.await("both losses are listed", onlyLosing(2))
	must(t, a.volume(ids[0]).Unmap(0, 4*kib, true))
	a.collect()
	a.await("one loss is left", onlyLosing(1))
	for seed := range uint64(4) { // one of these gets the number
		a.create(3, noise(t, 10+seed, 4*kib))
		must(t, a.Checkpoint())
	}
	must(t, a.volume(ids[1]).Unmap(0, 4*kib, true))
	must(t, a.Checkpoint())
	a.await("nothing is lost", onlyLosing(0))
}

func TestADriveThatReturnsBringsBackWhatWasLost(t *testing.T) {
	original, all := furnished(t, 6, 2)
	recovered := 0
	for _, offset := range original.drives[0].Written() {
		if offset < firstUnit {
			continue
		}
		a := original.copied("")
		a.drives[0].Spoil(offset, false)
		a.open(a.drives[:4]...)
		a.awaitHealthy()
		if a.lost(all) > 0 {
			recovered++
		}
		must(t, a.AddDrive(a.drives[5], false))
		a.await("nothing is lost", func() bool { return a.Losses().Maps() == 0 && !a.Losses().Pending() })
		if a.removeMissing(); a.lost(all) > 0 {
			t.Fatalf("block %d is still lost", offset)
		}
		a.stop()
	}
	if recovered == 0 {
		t.Error("nothing was ever lost")
	}
}

// tablePages returns the places of each block that has more copies than parity gives.
func (a *array) tablePages(parity int) (pages [][]engine.Spot) {
	copies := map[string][]engine.Spot{}
	for _, d := range a.drives {
		for _, offset := range d.Written() {
			block := buffer.Aligned(engine.BlockSize)
			if must(a.t, drive.Do(d, drive.Read, offset, block)); offset >= firstUnit {
				copies[string(block)] = append(copies[string(block)], engine.Spot{Drive: d, Offset: offset})
			}
		}
	}
	for _, spots := range copies {
		if len(spots) > parity+1 {
			pages = append(pages, spots)
		}
	}
	return pages
}

// With one drive left nothing can be given up for good, and yet its owner must be told what cannot be read.
func TestLossesAreListedWhileTooFewDrivesAnswerToWrite(t *testing.T) {
	original, all := furnished(t, 3, 1)
	started := 0
	for _, spots := range original.tablePages(1) {
		a := original.copied("")
		last := a.drives[slices.Index(original.drives, spots[0].Drive.(*simdrive.Drive))]
		last.Spoil(spots[0].Offset, true)
		if ways, _ := a.refuses(last); len(ways) > 0 {
			a.choose(ways[0], last)
			a.lost(all)
			a.crash()
			started++
		}
	}
	if started == 0 {
		t.Error("the drive never started")
	}
}

// No page of a table is lost with one fault more than parity. Here each loses every copy.
func TestALostPageOfATable(t *testing.T) {
	original, all := furnished(t, 6, 2)
	outcomes := map[string]int{}
	for _, spots := range original.tablePages(2) {
		a := original.copied("")
		for _, s := range spots {
			a.drives[slices.Index(original.drives, s.Drive.(*simdrive.Drive))].Spoil(s.Offset, true)
		}
		var err error
		outcome := "started"
		if a.Engine, err = engine.Open(plain(a.drives), a.options); err != nil {
			ways, reason := a.refuses(a.drives...)
			if wantError(t, reason, engine.ErrDamaged); len(ways) == 0 {
				outcomes[strings.Split(reason.Error(), ":")[0]]++
				continue
			}
			outcome = "accepted"
			a.choose(ways[0], a.drives...)
		}
		if a.lost(all) > 0 {
			outcomes[outcome]++
		}
		a.restore(all)
		a.restart()
		if a.scrub(); a.lost(all) > 0 {
			t.Fatal("a restore did not heal it")
		}
		a.stopAndCheck(a.drives...)
	}
	// The container table's page costs what it held, and the segment table's needs consent.
	for _, outcome := range []string{"started", "accepted", "the catalog", "the list of maps"} {
		if outcomes[outcome] == 0 {
			t.Errorf("%q never came about: %v", outcome, outcomes)
		}
	}
}

func TestTheOwnerCanDoWithoutOneDriveTooMany(t *testing.T) {
	a, all := furnished(t, 8, 2)
	left := a.drives[3:]
	ways, _ := a.refuses(left...)
	if len(ways) != 1 || len(ways[0].Missing) != 3 || !strings.Contains(strings.Join(ways[0].Discards, " "), "parity cannot make up") {
		t.Fatalf("the ways are %+v", ways)
	}
	a.choose(ways[0], left...)
	a.stop()
	a.open(left...)
	a.awaitHealthy()
	if lost := a.lost(all); lost == 0 || lost == 4*48 {
		t.Errorf("%d blocks are lost", lost)
	}
	a.restore(all)
	a.removeMissing()
	a.stopAndCheck(left...)
}

// deaf fails its reads, and only those, while unwell is set.
type deaf struct {
	drive.Drive
	unwell *atomic.Bool
}

func (d deaf) Start(r *drive.Request) {
	if r.Verb.Reads() && d.unwell.Load() {
		r.Done(errors.New("a loose cable"))
	} else {
		d.Drive.Start(r)
	}
}

func TestDrivesThatFailTogetherForAWhileCostNothing(t *testing.T) {
	a, all := furnished(t, 6, 2)
	var unwell atomic.Bool
	drives := plain(a.drives)
	for i := range 4 {
		drives[i] = deaf{drives[i], &unwell}
	}
	var err error
	a.Engine, err = engine.Open(drives, a.options)
	must(t, err)
	for id := range all {
		a.write(id, mib, files(t, 9, 4*kib)) // a checkpoint must read its leaf
	}
	unwell.Store(true)
	if err := a.Collect(t.Context(), false, nil); err == nil {
		t.Error("a collection succeeded")
	}
	_, _ = a.Scrub(t.Context(), nil) // it may fail in any way
	unwell.Store(false)
	a.crash()
	if a.open(a.drives...); a.lost(all) > 0 {
		t.Error("something was given up")
	}
}

func TestASpoiltFirstSectorNeedsConsentAndLosesNothing(t *testing.T) {
	a, all := furnished(t, 6, 2)
	a.drives[0].Spoil(0, true)
	ways, _ := a.refuses(a.drives[:4]...)
	a.choose(wayWith(t, ways, a.drives[0]), a.drives[:4]...)
	a.stop()
	if a.open(a.drives[:4]...); a.lost(all) > 0 {
		t.Error("something was lost")
	}
}

func TestBadSectorsInAnEmptyRing(t *testing.T) {
	const sector = shelf.LabelArea + 64*kib
	a, all := furnished(t, 6, 2)
	for _, d := range a.drives[:3] {
		d.Spoil(sector, false)
	}
	gone := a.copied("")
	gone.open(gone.drives[2:]...)
	gone.stop()

	a.open(a.drives...)
	if report := a.scrub(); report.Repairable != 3 || report.Repaired != 3 || a.member(a.drives[0]).Unresolved == 0 {
		t.Errorf("the scrub reports %+v, and the drive is %+v", report, a.member(a.drives[0]))
	}
	a.crash()
	if a.open(a.drives[2:]...); a.lost(all) > 0 {
		t.Error("something was lost")
	}
}

func TestALostCommitNeedsConsentAndShowsWhatIsUndone(t *testing.T) {
	a, old := running(t, 6, 2), files(t, 1, 16*kib)
	id := a.create(1, old)
	a.restart()
	for block := range int64(3) {
		must(t, a.volume(id).Unmap(block*4*kib, 4*kib, true)) // each a block of the first three rings
	}
	a.crash()
	a.drives[2].Spoil(shelf.LabelArea+4*kib, true)
	ways, reason := a.refuses(a.drives[2:]...)
	wantMention(t, reason, "commit 1 of the journal is lost")
	if len(ways) != 1 || !slices.Equal(ways[0].Undone[id].Spans, []engine.Span{{8 * kib, 4 * kib}}) {
		t.Fatalf("the ways are %+v", ways)
	}
	a.choose(ways[0], a.drives[2:]...)
	a.expect(id, 0, slices.Concat(make([]byte, 4*kib), old[4*kib:]))
}

func TestOneBadSectorDoesNotFailItsDrive(t *testing.T) {
	a, data := running(t, 6, 2), noise(t, 1, 256*kib)
	id := a.create(1, data)
	row := a.firstRow(id, false)
	a.stop()
	bad := row[0].Drive.(*simdrive.Drive)
	bad.Spoil(row[0].Offset, false)
	a.open(a.without(row[4].Drive, row[5].Drive)...)
	a.awaitHealthy()
	for range 100 {
		wantError(t, a.volume(id).Read(make([]byte, 4*kib), 0), engine.ErrDamaged)
	}
	if m := a.member(bad); m.State != engine.DriveOnline {
		t.Errorf("the drive is %+v", m)
	}
}

func TestAJournalLargerThanMemoryIsReplayedInParts(t *testing.T) {
	const blocks = 400
	original := formatted(t, engine.FormatOptions{Parity: 1, UnitSize: unitSize, RingSize: 8 * mib}, slices.Repeat([]int64{24 * mib}, 3)...)
	original.options.Memory = 256 * mib
	original.open(original.drives...)
	tuning, data := engine.DefaultTuning, files(t, 1, blocks*4*kib)
	tuning.Mode.Policy = mode.Async
	must(t, original.Tune(tuning))
	id := original.create(1, nil)
	for at := 0; at < len(data); at += 16 * kib {
		original.write(id, int64(at), data[at:][:16*kib])
	}
	original.crash()
	original.options.Memory = 4 * mib // room for 64 blocks

	for cut, finished := 1, false; !finished; cut += 7 {
		a := original.copied("")
		a.power.CutAfter(cut)
		e, err := engine.Open(plain(a.drives), a.options)
		if finished = !a.power.IsOff(); finished && e.Checkpoints() < blocks/(64+4) {
			t.Errorf("it took only %d checkpoints", e.Checkpoints())
		}
		if a.Engine = e; err == nil {
			a.crash()
		} else if a.power.Restore(); !errors.Is(err, engine.ErrDamaged) {
			t.Fatal(err)
		}
		a.open(a.drives[cut%2:]...)
		a.expect(id, 0, data)
		a.stop()
	}
}

// firstLoss returns a sector whose spoiling loses data, once the last two drives are away.
func firstLoss(original *array, all estate) int64 {
	for _, offset := range slices.Backward(original.drives[0].Written()) {
		a := original.copied("")
		a.drives[0].Spoil(offset, false)
		a.open(a.drives[:4]...)
		lost := a.lost(all)
		if a.stop(); lost > 0 && lost < 16 {
			return offset
		}
	}
	original.t.Fatal("no sector loses anything")
	return 0
}

func TestAPowerCutInARebuildLeavesTheWayBack(t *testing.T) {
	original, all := furnished(t, 6, 2)
	offset := firstLoss(original, all)
	for cut, finished := 40, false; !finished; cut += 4 {
		a := original.copied("")
		a.drives[0].Spoil(offset, false)
		a.power.CutAfter(cut)
		a.open(a.drives[:4]...)
		a.await("it is rebuilt, or off", func() bool { return a.power.IsOff() || a.Status().State == engine.Healthy })
		finished = !a.power.IsOff()
		a.crash()
		a.open(a.drives[:4]...)
		a.awaitHealthy()
		a.collect()
		a.restart()
		if lost := a.lost(all); lost > 0 {
			t.Fatalf("after a cut at write %d, %d blocks stay lost with every drive back", cut, lost)
		}
		a.stop()
	}
}

func TestASecondLossInOneContainerIsListed(t *testing.T) {
	a, data := running(t, 4, 2), noise(t, 1, 12*kib)
	id := a.create(1, data)
	row := a.firstRow(id, false)
	a.stop()
	a.options.IdleAfter = 5 * time.Millisecond
	a.open(a.without(row[2].Drive, row[3].Drive)...) // which is read-only, so nothing is moved
	for block := range int64(2) {
		spoil(t, engine.Spot{Drive: row[0].Drive, Offset: row[0].Offset + block*engine.BlockSize})
		wantError(t, a.volume(id).Read(make([]byte, engine.BlockSize), block*engine.BlockSize), engine.ErrDamaged)
		a.await("the loss is listed", func() bool { return listed(a.Losses().Of(id), block*engine.BlockSize) })
	}
}
