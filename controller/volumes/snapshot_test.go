package volumes_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestSnapshotsAndClonesGoInAnyOrder(t *testing.T) {
	for seed := range uint64(3) {
		r := rig.New(t)
		wwns := map[string]bool{r.CreateVolume("v0", rig.FillSize).WWN: true}
		contents := map[string]uint64{} // of each volume and snapshot that is left
		for n := range uint64(3) {
			volume := fmt.Sprint("v", n)
			r.Fill(volume, 10+n)
			r.Must(r.Rooms().Volumes.TakeSnapshots("s", volume))
			clone, err := r.Rooms().Volumes.Create(volumes.Spec{Name: fmt.Sprint("v", n+1)}, volume+"@s")
			r.OK(err)
			r.Fill(volume, 20+n)
			wwns[clone.WWN], contents[volume+"@s"], contents[volume], contents[clone.Name] = true, 10+n, 20+n, 10+n
		}
		if len(wwns) != 4 {
			t.Fatalf("four volumes have the WWNs %v", wwns)
		}
		doomed := []string{"v0", "v0@s", "v1", "v1@s", "v2", "v2@s", "v3"}
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(doomed)) {
			if volume, snapshot, ok := strings.Cut(doomed[i], "@"); !ok {
				r.OK(r.Rooms().Volumes.Delete(volume, true))
			} else if contents[doomed[i]] != 0 {
				r.OK(r.Rooms().Volumes.DeleteSnapshot(volume, snapshot))
			}
			delete(contents, doomed[i])
			delete(contents, doomed[i]+"@s")
			r.Finish(r.Collect(false))
			for source, want := range contents {
				r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: "probe"}, source))
				r.Holds("probe", want)
				r.OK(r.Rooms().Volumes.Delete("probe", true))
			}
		}
		r.Stop()
	}
}

// A writer counts in one volume and then the other, so at any instant the first is level or one ahead.
func TestAGroupSnapshotIsOfOneInstant(t *testing.T) {
	r := rig.New(t)
	var devices []block.Device
	for _, name := range []string{"log", "data"} {
		r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: name, Size: new(int64(1 << 20)), WriteCache: volumes.WriteBack}, ""))
		d, _ := r.Attach(name)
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
		r.Eventually("the writer", func() bool { return rounds.Load() > seen+1 })
		r.Must(r.Rooms().Volumes.TakeSnapshots(fmt.Sprint("s", n), "log", "data"))
	}
	stop.Store(true)
	r.OK(<-result)
	count := func(volume string, n int) uint64 {
		clone, p := fmt.Sprint(volume, n), make([]byte, block.SectorSize)
		r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: clone}, fmt.Sprintf("%s@s%d", volume, n)))
		d, _ := r.Attach(clone)
		r.OK(d.Read(p, 0))
		return binary.BigEndian.Uint64(p)
	}
	for n := range snapshots {
		if log, data := count("log", n), count("data", n); data == 0 || log-data > 1 {
			t.Errorf("snapshot %d has the log at %d and the data at %d", n, log, data)
		}
	}
}

func TestRestore(t *testing.T) {
	r := rig.New(t)
	before := r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Must(r.Rooms().Volumes.TakeSnapshots("early", "db"))
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{Size: new(int64(2 * rig.FillSize))}))
	r.Fill("db", 2)
	r.Must(r.Rooms().Volumes.TakeSnapshots("late", "db"))
	stale, _ := r.Attach("db")
	r.Refused(rig.ErrOf(r.Rooms().Volumes.Restore("db", "early")), refusal.Conflict, "detach")
	r.OK(r.Rooms().Access.Detach("db", "one"))

	after, err := r.Rooms().Volumes.Restore("db", "early")
	if r.OK(err); after.SizeBytes != rig.FillSize || after.WWN != before.WWN {
		t.Fatalf("%+v was restored as %+v", before, after)
	}
	if err := stale.Write(make([]byte, block.SectorSize), 0, true); !errors.Is(err, block.ErrGone) {
		t.Fatalf("a command from before the restore: %v", err)
	}
	r.Crash()
	r.Holds("db", 1)
	r.Must(r.Rooms().Volumes.Restore("db", "late"))
	r.Holds("db", 2)
}

func TestAnAttachedSnapshot(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Must(r.Rooms().Volumes.TakeSnapshots("s", "db"))
	r.Fill("db", 2)
	d, lun := r.Attach("db@s")
	info := d.Info()
	r.Refused(r.Rooms().Volumes.DeleteSnapshot("db", "s"), refusal.Conflict, "detach")
	r.Refused(r.Rooms().Volumes.Delete("db", true), refusal.Conflict, "db@s")
	r.Crash()
	live, _ := r.Attach("db")
	if d = r.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[uint16(lun)]; d.Info() != info || !info.ReadOnly || info.WWN == live.Info().WWN {
		t.Fatalf("the snapshot was %+v, and is %+v", info, d.Info())
	}
	if err := d.Unmap(0, rig.FillSize); !errors.Is(err, block.ErrReadOnly) {
		t.Errorf("an unmap: %v", err)
	}
	r.OK(block.NewScratch().Copy(block.Range{Device: live, Length: rig.FillSize}, d, 0, func() bool { return false }))
	r.Crash()
	r.OK(r.Rooms().Access.Detach("db", "one"))
	r.Holds("db", 1)
}

func TestAtTheLimitOfSnapshotsAScheduleRaisesAnAlertAndDeletesNothing(t *testing.T) {
	r := rig.NewManual(t)
	r.CreateVolume("db", rig.FillSize)
	r.Must(r.Rooms().Schedules.Create(schedules.Spec{Name: "daily", Volumes: []string{"db"}, Every: "1d", At: "2:30", Keep: new(1)}))
	r.After(clock.Day)
	before := r.SnapshotNames("db")
	r.Rooms().Volumes.PretendSnapshots(volumes.MaxSnapshots - 1)
	r.Refused(rig.ErrOf(r.Rooms().Volumes.TakeSnapshots("more", "db")), refusal.Conflict, "the limit is 32768")
	if r.After(clock.Day); !r.HasAlert("schedule_failed", alert.Warning) || !slices.Equal(r.SnapshotNames("db"), before) {
		t.Fatal(paging.All(r.Alerts), r.SnapshotNames("db"))
	}
	r.Rooms().Volumes.PretendSnapshots(-1)
	r.After(time.Second)
	s, err := r.Rooms().Schedules.Get("daily")
	if r.OK(err); r.HasAlert("schedule_failed", alert.Warning) || slices.Equal(r.SnapshotNames("db"), before) || s.NextAt.Format("15:04") != "02:30" {
		t.Fatal(s, r.SnapshotNames("db"))
	}
}
