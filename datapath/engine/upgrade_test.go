// The race detector would make these hundreds of starts take minutes.
//go:build !race

package engine_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/golden"
)

var upgradeSeeds = flag.Int("upgrade-seeds", 1, "how many seeds each case of the upgrade's power cuts gets")

// format1 returns the golden array, stopped.
func format1(t *testing.T, seed uint64) *array {
	a := newArray(t, seed)
	for range golden.Drives {
		a.newDrive(golden.DriveSize)
	}
	blocks, err := golden.Blocks()
	must(t, err)
	aligned := buffer.Aligned(golden.BlockSize)
	for i := range blocks {
		copy(aligned, blocks[i].Bytes[:])
		must(t, drive.Do(a.drives[blocks[i].Drive], drive.WriteDurable, int64(blocks[i].Number)*golden.BlockSize, aligned))
	}
	return a
}

// contents is the catalog, and the blocks of each map that it names.
type contents struct {
	catalog map[string][]byte
	maps    map[engine.MapID]map[int64]string
	named   map[string]engine.MapID
}

func (a *array) contents() contents {
	a.t.Helper()
	c := contents{maps.Collect(a.Scan("")), map[engine.MapID]map[int64]string{}, map[string]engine.MapID{}}
	for _, value := range c.catalog {
		var record struct {
			R struct {
				Name string
				Map  engine.MapID
			}
		}
		if json.Unmarshal(value, &record) != nil || record.R.Map == 0 {
			continue
		}
		m, runs := a.volume(record.R.Map), map[int64]string{}
		for at := int64(0); at < engine.MaxMapSize; {
			length, mapped, err := m.Extent(at, engine.MaxMapSize-at)
			if must(a.t, err); mapped {
				run := make([]byte, length)
				must(a.t, m.Read(run, at))
				for i := int64(0); i < length; i += engine.BlockSize {
					runs[at+i] = string(run[i:][:engine.BlockSize])
				}
			}
			at += length
		}
		c.maps[record.R.Map], c.named[record.R.Name] = runs, record.R.Map
	}
	return c
}

// goldenContents reads the array without raising it, and holds that to what was written.
func goldenContents(t *testing.T) contents {
	a := format1(t, 0)
	a.options.KeepFormat = true
	a.open(a.drives...)
	c := a.contents()
	for name, step := range golden.Steps {
		a.expect(c.named[name[strings.Index(name, "@")+1:]], 0, golden.Content(step))
	}
	if len(c.maps[c.named["web"]]) == 0 {
		t.Fatal("the cache is empty")
	}
	a.stop()
	return c
}

func (a *array) expectContents(want contents) {
	a.t.Helper()
	if !reflect.DeepEqual(a.contents(), want) {
		a.t.Fatal("the array holds something else than it did")
	}
}

// startWithCut reports whether the power failed before the start, with the chores after it, was over.
func (a *array) startWithCut(writes int, drives []*simdrive.Drive) (cut bool) {
	a.t.Helper()
	a.power.CutAfter(writes)
	e, err := engine.Open(plain(drives), a.options)
	if err == nil {
		if len(drives) == len(a.drives) { // a rebuild is no part of the upgrade
			err = e.Collect(a.t.Context(), false, nil)
		}
		cut = a.power.IsOff()
		a.Engine = e
		a.crash()
	} else {
		cut = a.power.IsOff()
		a.power.Restore()
	}
	if !cut {
		must(a.t, err)
	}
	return cut
}

// A mishap is what goes wrong besides the first power cut.
type mishap struct {
	name                  string
	lostBefore, lostAfter bool // two drives
	secondCut             bool
}

// upgradeWithCut reports whether the upgrade had as many as n writes.
func upgradeWithCut(t *testing.T, m mishap, seed, n int, want contents) (cut bool) {
	a := format1(t, uint64(seed<<16|n))
	drives, first, second := a.drives, (n+seed)%golden.Drives, n/golden.Drives%(golden.Drives-1)
	fewer := slices.Delete(slices.Delete(slices.Clone(drives), first, first+1), second, second+1)
	if m.lostBefore {
		drives = fewer
	}
	if cut = a.startWithCut(n, drives); m.lostAfter {
		drives = fewer
	}
	if m.secondCut {
		a.startWithCut(1+(7*n+11*seed)%40, drives)
	}
	a.open(drives...)
	a.expectContents(want)
	a.create(1, golden.Prose(7, 8*kib))
	if len(drives) == golden.Drives {
		a.awaitHealthy()
		a.stopAndCheck(drives...)
	}
	return cut
}

func TestTheUpgradeSurvivesAPowerCutAtEveryWrite(t *testing.T) {
	want := goldenContents(t)
	mishaps := []mishap{
		{name: "every drive"},
		{name: "two lost before", lostBefore: true},
		{name: "two lost after", lostAfter: true},
		{name: "second cut", secondCut: true},
		{name: "two lost between cuts", lostAfter: true, secondCut: true},
	}
	if testing.Short() {
		mishaps = mishaps[:1]
	}
	for seed := range *upgradeSeeds * len(mishaps) {
		m := mishaps[seed%len(mishaps)]
		for n, cut := 1, true; cut && !t.Failed(); n++ {
			cut = false
			t.Run(fmt.Sprintf("%s/seed %d/write %d", m.name, seed, n), func(t *testing.T) { cut = upgradeWithCut(t, m, seed, n, want) })
		}
	}
}

func TestKeepFormatSendsNoChangeToAnyDriveUntilRaise(t *testing.T) {
	want := goldenContents(t)
	for lost, state := range map[int]engine.State{0: engine.Healthy, 2: engine.Degraded} {
		a := format1(t, 1)
		a.drives[4].Rot(9*mib, map[int]float64{0: 0.5}[lost]) // reads would repair it
		before := changes(a.drives)
		a.options.KeepFormat, a.options.IdleAfter = true, time.Millisecond
		a.open(a.drives[lost:]...)
		if !a.Held() || a.Status().State != state {
			t.Errorf("with %d lost, held is %t and the state %v", lost, a.Held(), a.Status().State)
		}
		a.expectContents(want)
		wantError(t, a.volume(want.named["main"]).Write(make([]byte, 4*kib), 0, true), engine.ErrReadOnly)
		wantError(t, a.Update(func(txn *engine.Txn) error { txn.Put("key", []byte("value")); return nil }), engine.ErrReadOnly)
		wantError(t, a.AddDrive(a.newDrive(golden.DriveSize), false), engine.ErrReadOnly)
		_ = a.Collect(t.Context(), true, nil) // these may refuse or not, but must not write
		_, _ = a.Scrub(t.Context(), nil)
		if a.stop(); changes(a.drives) != before {
			t.Fatalf("with %d lost, the drives were sent %d changes", lost, changes(a.drives)-before)
		}

		members := a.drives[lost:golden.Drives]
		a.open(members...)
		a.Raise()
		added := a.create(1, golden.Prose(7, 8*kib))
		a.crash()
		if a.open(members...); a.Held() {
			t.Error("raised drives are held")
		}
		a.expectContents(want)
		a.expect(added, 0, golden.Prose(7, 8*kib))
	}
}
