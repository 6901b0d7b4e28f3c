package controller

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/block"
)

func TestObjectsSurviveAPowerCut(t *testing.T) {
	r := newRig(t)
	r.create("db", 1<<30)
	r.create("old", 1<<20)
	r.must(r.a().TakeSnapshots("monday", "db", "old"))
	r.must(r.a().CreateVolume(VolumeSpec{Name: "copy", WriteCache: WriteBack}, "db@monday"))
	r.must(r.a().ChangeVolume("db", VolumeSpec{Name: "main", Size: new(int64(2 << 30))}))
	r.must(r.a().ChangeHost("one", HostSpec{NQNs: []string{"nqn.2026-01.test:One"}}))
	r.must(r.a().Attach("main", AttachmentSpec{Host: "one", Protocol: "iscsi"}))
	r.ok(r.a().DeleteVolume("old", false))
	r.ok(r.a().ChangeSettings(Settings{ScrubIntervalHours: new(5), Tuning: Tuning{Channels: new(4)}}))
	everything := func() []any {
		snapshots, err := r.a().Snapshots("main", Cursor{})
		r.ok(err)
		volumes := slices.Concat(r.a().Volumes(Cursor{}).Items, r.a().DeletedVolumes(Cursor{}).Items)
		for i := range volumes {
			volumes[i].UniqueBytes, volumes[i].SharedBytes = nil, nil // measured at the collector's whim
		}
		return []any{volumes, snapshots, r.a().Hosts(Cursor{}), r.a().Settings(), r.a().IQN(), r.a().Masking(ISCSI).Units(testIQN)[1].Info()}
	}
	before := everything()
	r.crash()
	if after := everything(); !reflect.DeepEqual(before, after) {
		t.Fatalf("before: %+v\nafter:  %+v", before, after)
	}
}

func TestVolumeRequestsAreChecked(t *testing.T) {
	r := newRig(t)
	r.create("db", 1<<20)
	r.create("other", 1<<20)
	r.attach("db")
	a, size := r.a(), new(int64(1<<20))
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "db", Size: size}, "")), Conflict, "already")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "a/b", Size: size}, "")), Invalid, "cannot be a name")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: strings.Repeat("n", 64), Size: size}, "")), Invalid, "at most 63")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "new"}, "")), Invalid, "needs a size")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "new", Size: new(int64(100))}, "")), Invalid, "not 100 bytes")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "new", Size: new(int64(MaxVolumeSize + 1))}, "")), Invalid, "4 PiB")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "new"}, "db@never")), NotFound, "no snapshot")
	r.refused(errOf(a.CreateVolume(VolumeSpec{Name: "new", Size: new(int64(8192))}, "db")), Invalid, "shrink")
	r.refused(errOf(a.ChangeVolume("db", VolumeSpec{Size: new(int64(8192))})), Invalid, "shrink")
	r.refused(errOf(a.ChangeVolume("db", VolumeSpec{Name: "other"})), Conflict, "already")
	r.refused(a.DeleteVolume("db", true), Conflict, "attached to one")
	r.refused(errOf(a.TakeSnapshots("s", "db", "db")), Invalid, "twice")
	r.refused(errOf(a.TakeSnapshots("s", "db", "none")), NotFound, "none")
	if v, _ := a.Volume("db"); v.Snapshots != 0 || v.SizeBytes != 1<<20 || len(a.Volumes(Cursor{}).Items) != 2 {
		t.Fatalf("a refused request changed something: %+v", v)
	}
	if v := r.create("odd", 10_000); v.SizeBytes != 10_240 {
		t.Fatalf("10,000 bytes became %d", v.SizeBytes)
	}
}

func TestSnapshotsAndClonesGoInAnyOrder(t *testing.T) {
	for seed := range uint64(3) {
		r := newRig(t)
		wwns := map[string]bool{r.create("v0", testData).WWN: true}
		contents := map[string]uint64{} // of each volume and snapshot that is left
		for n := range uint64(3) {
			volume := fmt.Sprint("v", n)
			r.fill(volume, 10+n)
			r.must(r.a().TakeSnapshots("s", volume))
			clone, err := r.a().CreateVolume(VolumeSpec{Name: fmt.Sprint("v", n+1)}, volume+"@s")
			r.ok(err)
			r.fill(volume, 20+n)
			wwns[clone.WWN], contents[volume+"@s"], contents[volume], contents[clone.Name] = true, 10+n, 20+n, 10+n
		}
		if len(wwns) != 4 {
			t.Fatalf("four volumes have the WWNs %v", wwns)
		}
		doomed := []string{"v0", "v0@s", "v1", "v1@s", "v2", "v2@s", "v3"}
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(doomed)) {
			if volume, snapshot, ok := strings.Cut(doomed[i], "@"); !ok {
				r.ok(r.a().DeleteVolume(volume, true))
			} else if contents[doomed[i]] != 0 {
				r.ok(r.a().DeleteSnapshot(volume, snapshot))
			}
			delete(contents, doomed[i])
			delete(contents, doomed[i]+"@s")
			r.finish(r.Collect(false))
			for source, want := range contents {
				r.must(r.a().CreateVolume(VolumeSpec{Name: "probe"}, source))
				r.holds("probe", want)
				r.ok(r.a().DeleteVolume("probe", true))
			}
		}
		r.stop()
	}
}

// A writer counts in one volume and then the other, so at any instant the first is level or one ahead.
func TestAGroupSnapshotIsOfOneInstant(t *testing.T) {
	r := newRig(t)
	var devices []block.Device
	for _, name := range []string{"log", "data"} {
		r.must(r.a().CreateVolume(VolumeSpec{Name: name, Size: new(int64(1 << 20)), WriteCache: WriteBack}, ""))
		d, _ := r.attach(name)
		devices = append(devices, d)
	}
	var stop atomic.Bool
	var rounds atomic.Uint64
	result := make(chan error)
	go func() {
		var err error
		for p := make([]byte, block.PhysicalSize); err == nil && !stop.Load(); {
			binary.BigEndian.PutUint64(p, rounds.Add(1))
			err = errors.Join(devices[0].Write(p, 0, false), devices[1].Write(p, 0, false))
		}
		result <- err
	}()
	const snapshots = 20
	for n := range snapshots {
		seen := rounds.Load()
		r.eventually("the writer", func() bool { return rounds.Load() > seen+1 })
		r.must(r.a().TakeSnapshots(fmt.Sprint("s", n), "log", "data"))
	}
	stop.Store(true)
	r.ok(<-result)
	count := func(volume string, n int) uint64 {
		clone, p := fmt.Sprint(volume, n), make([]byte, block.SectorSize)
		r.must(r.a().CreateVolume(VolumeSpec{Name: clone}, fmt.Sprintf("%s@s%d", volume, n)))
		d, _ := r.attach(clone)
		r.ok(d.Read(p, 0))
		return binary.BigEndian.Uint64(p)
	}
	for n := range snapshots {
		if log, data := count("log", n), count("data", n); data == 0 || log-data > 1 {
			t.Errorf("snapshot %d has the log at %d and the data at %d", n, log, data)
		}
	}
}

func TestRestore(t *testing.T) {
	r := newRig(t)
	before := r.create("db", testData)
	r.fill("db", 1)
	r.must(r.a().TakeSnapshots("early", "db"))
	r.must(r.a().ChangeVolume("db", VolumeSpec{Size: new(int64(2 * testData))}))
	r.fill("db", 2)
	r.must(r.a().TakeSnapshots("late", "db"))
	stale, _ := r.attach("db")
	r.refused(errOf(r.a().Restore("db", "early")), Conflict, "detach")
	r.ok(r.a().Detach("db", "one"))

	after, err := r.a().Restore("db", "early")
	if r.ok(err); after.SizeBytes != testData || after.WWN != before.WWN {
		t.Fatalf("%+v was restored as %+v", before, after)
	}
	if err := stale.Write(make([]byte, block.SectorSize), 0, true); !errors.Is(err, block.ErrGone) {
		t.Fatalf("a command from before the restore: %v", err)
	}
	r.crash()
	r.holds("db", 1)
	r.must(r.a().Restore("db", "late"))
	r.holds("db", 2)
}

func TestUndeleteLastsADay(t *testing.T) {
	r := newRig(t)
	first := r.create("db", testData)
	r.fill("db", 1)
	r.must(r.a().TakeSnapshots("s", "db"))
	r.ok(r.a().DeleteVolume("db", false))
	r.create("db", testData)
	r.refused(errOf(r.a().Undelete("db", "")), Conflict, "already")
	r.ok(r.a().DeleteVolume("db", false))
	r.refused(errOf(r.a().Undelete("db", "")), Conflict, "WWN")
	r.refused(r.a().DeleteVolume("db", true), Conflict, "WWN")

	r.crash()
	r.after(UndeleteWindow - time.Hour)
	r.must(r.a().Undelete(first.WWN, "back"))
	r.holds("back", 1)
	r.must(r.a().Snapshot("back", "s"))

	r.ok(r.a().DeleteVolume("back", false))
	r.after(2 * time.Hour)
	if left := r.a().DeletedVolumes(Cursor{}).Items; len(left) != 1 || left[0].Name != "back" {
		t.Fatalf("after the first expiry, the bin has %+v", left)
	}
	r.ok(r.a().DeleteVolume("back", true))
	r.crash()
	r.finish(r.Collect(false))
	if left, stored := r.a().DeletedVolumes(Cursor{}).Items, r.Status().StoredBytes; len(left) != 0 || stored > testData/16 {
		t.Fatalf("after the purge, the bin has %+v and %d bytes are stored", left, stored)
	}
}

func TestUniqueAndSharedSpace(t *testing.T) {
	r := newRig(t)
	for name, seed := range map[string]uint64{"twin1": 1, "twin2": 1, "alone": 2} {
		r.create(name, testData)
		r.fill(name, seed)
	}
	r.finish(r.Collect(false))
	twin, _ := r.a().Volume("twin1")
	alone, _ := r.a().Volume("alone")
	if twin.WrittenBytes != testData || *twin.SharedBytes < testData/8 || *twin.UniqueBytes > testData/32 {
		t.Errorf("a twin has %d written, %d shared, %d unique", twin.WrittenBytes, *twin.SharedBytes, *twin.UniqueBytes)
	}
	if *alone.SharedBytes != 0 || *alone.UniqueBytes < testData/8 {
		t.Errorf("the other has %d shared, %d unique", *alone.SharedBytes, *alone.UniqueBytes)
	}
}

func TestWritesAreDurableOnceTheCacheIsOff(t *testing.T) {
	r := newRig(t)
	r.must(r.a().CreateVolume(VolumeSpec{Name: "db", Size: new(int64(testData)), WriteCache: WriteBack}, ""))
	d, lun := r.attach("db")
	r.must(r.a().ChangeVolume("db", VolumeSpec{WriteCache: WriteThrough}))
	p := make([]byte, block.PhysicalSize)
	r.stream(1).Fill(p, 0)
	r.ok(d.Write(p, 0, false))
	r.crash()
	clear(p)
	r.ok(r.a().Masking(ISCSI).Units(testIQN)[uint16(lun)].Read(p, 0))
	r.ok(r.stream(1).Verify(p, 0))
}

func TestTurningTheCacheOffKeepsEarlierWrites(t *testing.T) {
	r := newRig(t)
	r.must(r.a().CreateVolume(VolumeSpec{Name: "db", Size: new(int64(testData)), WriteCache: WriteBack}, ""))
	d, _ := r.attach("db")
	p := make([]byte, testData)
	r.stream(1).Fill(p, 0)
	r.ok(d.Write(p, 0, false))
	r.must(r.a().ChangeVolume("db", VolumeSpec{WriteCache: WriteThrough}))
	r.crash()
	r.ok(r.a().Detach("db", "one"))
	r.holds("db", 1)
}
