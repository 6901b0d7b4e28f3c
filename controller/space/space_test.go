package space_test

import (
	"slices"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/space"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/realdata"
	"github.com/basalt-storage/basalt/test/rig"
)

const mib = 1 << 20

type scene struct{ *rig.Rig }

// noise does not reduce, so that a MiB written is a MiB stored.
func (s scene) noise(seed uint64, mibs int64) []byte {
	stream, err := realdata.New(realdata.Options{Seed: seed, Incompressible: 1})
	s.OK(err)
	p := make([]byte, mibs*mib)
	stream.Fill(p, 0)
	return p
}

func (s scene) write(atMiB, mibs int64, seed uint64) {
	d, _ := s.Attach("db")
	s.OK(d.Write(s.noise(seed, mibs), atMiB*mib, false))
	s.OK(s.Rooms().Access.Detach("db", "one"))
}

func (s scene) snapshot(volume, name string) { s.Must(s.Rooms().Volumes.TakeSnapshots(name, volume)) }

func (s scene) collect() { s.Finish(s.Collect(false)) }

func near(bytes, mibs int64) bool { return max(bytes-mibs*mib, mibs*mib-bytes) < mib/8 }

// expect takes the MiB of volumes, snapshots, deleted, caches and system.
func (s scene) expect(when string, mibs ...int64) {
	s.T.Helper()
	now := s.Rooms().Space.Now()
	parts := []int64{now.VolumesBytes, now.SnapshotsBytes, now.DeletedBytes, now.CachesBytes, now.SystemBytes}
	if !slices.EqualFunc(parts, mibs, near) || parts[0]+parts[1]+parts[2]+parts[3]+parts[4] != now.StoredBytes {
		s.T.Errorf("%s: want %v MiB, got %+v", when, mibs, now)
	}
}

// newScene has a volume of 4 MiB. Its snapshots monday and tuesday hold 1 MiB each alone, and 2 MiB together.
func newScene(t *testing.T) scene {
	s := scene{rig.New(t)}
	s.CreateVolume("db", 1<<30)
	s.write(0, 4, 1)
	s.snapshot("db", "monday")
	s.write(0, 1, 2)
	s.snapshot("db", "tuesday")
	s.write(0, 3, 3)
	return s
}

func TestTheSplitFollowsDeletionsAtOnce(t *testing.T) {
	s := newScene(t)
	s.expect("before any census", 4, 4, 0, 0, 0)
	s.collect()
	s.Crash()
	if now := s.Rooms().Space.Now(); now.MeasuredAt.IsZero() || now.Sampled {
		t.Errorf("after a collection and a restart: %+v", now)
	}
	s.expect("measured", 4, 4, 0, 0, 0)
	s.write(3, 1, 4)
	s.expect("after another overwrite", 4, 5, 0, 0, 0)
	s.collect()

	s.OK(s.Rooms().Volumes.Delete("db", false))
	s.expect("deleted", 0, 0, 9, 0, 0)
	s.collect()
	s.expect("deleted and measured", 0, 0, 9, 0, 0)
	s.Must(s.Rooms().Volumes.Undelete("db", ""))
	s.expect("undeleted", 4, 5, 0, 0, 0)

	s.OK(s.Rooms().Volumes.DeleteSnapshot("db", "monday"))
	if now := s.Rooms().Space.Now(); !near(now.VolumesBytes, 4) || !near(now.SnapshotsBytes, 4) {
		t.Errorf("as monday goes: %+v", now)
	}
	s.collect()
	s.expect("without monday", 4, 4, 0, 0, 0)
}

func TestSnapshotsKeptForThePurgeDelayCountAsDeleted(t *testing.T) {
	s := newScene(t)
	s.SetPurgeDelay(24)
	s.collect()
	for _, step := range []struct {
		snapshot string
		deleted  int64
	}{{"monday", 1}, {"tuesday", 4}} {
		s.OK(s.Rooms().Volumes.DeleteSnapshot("db", step.snapshot))
		s.expect("at once without "+step.snapshot, 4, 4-step.deleted, step.deleted, 0, 0)
		s.collect()
		s.expect("measured without "+step.snapshot, 4, 4-step.deleted, step.deleted, 0, 0)
	}
}

func TestSnapshotsSayWhatDeletingThemFrees(t *testing.T) {
	s := newScene(t)
	s.Must(s.Rooms().Volumes.Create(volumes.Spec{Name: "clone"}, "db@monday"))
	s.snapshot("clone", "same")
	s.collect()
	s.snapshot("db", "unmeasured")
	s.expect("with a clone of monday", 7, 1, 0, 0, 0)
	var order []volumes.Snapshot
	for at := (paging.Cursor{Limit: 1}); len(order) < 4; {
		page := s.Rooms().Volumes.LargestSnapshots(at)
		order, at.After = append(order, page.Items...), page.Next
	}
	if order[0].Name != "tuesday" || !near(*order[0].UniqueBytes, 1) || *order[1].UniqueBytes != 0 || order[3].UniqueBytes != nil {
		t.Fatalf("the snapshots are %+v", order)
	}

	s.OK(s.Rooms().Volumes.Delete("clone", false))
	s.collect()
	s.expect("with the clone deleted", 4, 4, 0, 0, 0)
	s.OK(s.Rooms().Volumes.Purge("clone"))
	s.collect()
	v, err := s.Rooms().Volumes.Get("db")
	s.OK(err)
	before := s.Status().StoredBytes
	for _, name := range s.SnapshotNames("db") {
		s.OK(s.Rooms().Volumes.DeleteSnapshot("db", name))
	}
	if s.collect(); !near(*v.SnapshotBytes, 4) || !near(before-s.Status().StoredBytes, 4) {
		t.Errorf("the snapshots were to free %d bytes, and freed %d", *v.SnapshotBytes, before-s.Status().StoredBytes)
	}
}

func TestCachesAndTheArraysOwnMapsAreNoVolumes(t *testing.T) {
	s := scene{rig.New(t)}
	s.Must(s.Rooms().Caches.Create(caches.Spec{Name: "web", Size: new(int64(64 * mib)), Listen: "127.0.0.1:0"}, false))
	e, own := s.Rooms().Catalog.Engine, engine.MapID(0)
	s.OK(s.Rooms().Catalog.Update(func(t *engine.Txn) { own = t.CreateMap(0) }))
	for id, mibs := range map[engine.MapID]int64{own: 1, s.Rooms().Caches.Maps()[0]: 2} {
		m, err := e.Map(id)
		s.OK(err)
		s.OK(m.WriteVerbatim(s.noise(uint64(mibs), mibs), 1<<30, true))
	}
	s.expect("at once", 0, 0, 0, 2, 1)
	s.collect()
	if s.expect("measured", 0, 0, 0, 2, 1); s.Status().WrittenBytes != 0 {
		t.Errorf("with no volume, %d bytes are written", s.Status().WrittenBytes)
	}
}

func TestGrowthOutlivesAPowerCutAndAWrongClock(t *testing.T) {
	s := scene{rig.NewManual(t)}
	s.CreateVolume("db", 1<<30)
	if s.After(0); s.Rooms().Space.Now().GrowthBytesPerDay != nil {
		t.Error("a new array has a forecast")
	}
	for day := range int64(5) {
		s.write(day, 1, uint64(day))
		s.After(clock.Day)
	}
	check := func(when string) space.Growth {
		t.Helper()
		now, g, wall := s.Rooms().Space.Now(), s.Rooms().Space.History(), s.Rooms().Catalog.Time.Now()
		days := now.FullAt.Sub(wall).Hours() / 24
		if len(g.Points) != 7 || !near(*now.GrowthBytesPerDay, 1) || !near(int64(float64(now.FreeBytes)/days), 1) || g.Points[6].At.Sub(wall).Abs() > time.Minute {
			t.Fatalf("%s: full in %.0f days, by %+v and %+v", when, days, now, g)
		}
		return g
	}
	check("at first")
	for _, step := range []struct{ wrong, spans time.Duration }{{20 * 365 * clock.Day, 5 * clock.Day}, {-20 * 365 * clock.Day, 5 * clock.Day}, {2 * clock.Day, 7 * clock.Day}} {
		s.Wrong.Store(int64(step.wrong)) // the last is short enough to be an outage
		s.Crash()
		s.After(0)
		if g := check(step.wrong.String()); (g.Points[6].At.Sub(g.Points[0].At) - step.spans).Abs() > time.Hour {
			t.Errorf("with the clock out by %v, the history is %+v", step.wrong, g)
		}
	}
}
