package controller_test

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestObjectsSurviveAPowerCut(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", 1<<30)
	r.CreateVolume("old", 1<<20)
	r.Must(r.Rooms().Volumes.TakeSnapshots("monday", "db", "old"))
	r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: "copy", WriteCache: volumes.WriteBack}, "db@monday"))
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{Name: "main", Size: new(int64(2 << 30))}))
	r.Must(r.Rooms().Access.ChangeHost("one", access.HostSpec{NQNs: []string{"nqn.2026-01.test:One"}}))
	r.Must(r.Rooms().Access.Attach("main", access.AttachmentSpec{Host: "one", Protocol: "iscsi"}))
	r.OK(r.Rooms().Volumes.Delete("old", false))
	r.OK(r.Rooms().Settings.Change(settings.Settings{ScrubIntervalHours: new(5), Tuning: settings.Tuning{Channels: new(4)}}))
	everything := func() []any {
		snapshots, err := r.Rooms().Volumes.Snapshots("main", paging.Cursor{})
		r.OK(err)
		all := slices.Concat(r.Rooms().Volumes.List(paging.Cursor{}).Items, r.Rooms().Volumes.ListDeleted(paging.Cursor{}).Items)
		for i := range all {
			all[i].UniqueBytes, all[i].SharedBytes, all[i].SnapshotBytes = nil, nil, nil // measured at the collector's whim
		}
		for i := range snapshots.Items {
			snapshots.Items[i].UniqueBytes = nil
		}
		return []any{all, snapshots, r.Rooms().Access.Hosts(paging.Cursor{}), r.Rooms().Settings.Get(), r.Rooms().IQN(), r.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[1].Info()}
	}
	before := everything()
	r.Crash()
	if after := everything(); !reflect.DeepEqual(before, after) {
		t.Fatalf("before: %+v\nafter:  %+v", before, after)
	}
}

func TestARecordOfALaterReleaseKeepsTheArrayDown(t *testing.T) {
	r := rig.New(t)
	r.OK(r.Rooms().Catalog.Update(func(t *engine.Txn) { t.Put("volume/7", []byte(`{"v":2,"r":"of another shape"}`)) }))
	r.Crash()
	if s := r.Status(); s.State != drives.Failed || !strings.Contains(s.Reason, "volume/7: it has version 2") {
		t.Fatalf("%+v", s)
	}
}

func TestTrafficAndSavingsAreCounted(t *testing.T) {
	r := rig.New(t)
	for _, name := range []string{"a", "b", "c"} {
		r.CreateVolume(name, rig.FillSize)
		r.Fill(name, 1)
	}
	r.Holds("a", 1)
	r.OK(r.Rooms().Volumes.Delete("c", true))
	r.Finish(r.Collect(false))
	a, err := r.Rooms().Volumes.Get("a")
	r.OK(err)
	s := r.Status()
	if got := a.Traffic; got.Reads != 1 || got.WriteBytes != rig.FillSize || got.WriteSeconds <= 0 || s.Traffic.Writes != 3 {
		t.Errorf("the volume has %+v, and the array %+v", got, s.Traffic)
	}
	if got := s.Savings; math.Abs(got.DeduplicationRatio-2) > 0.1 || got.CompressionRatio < 1.5 ||
		got.DeduplicationBytes+got.CompressionBytes != s.WrittenBytes-got.ReducedBytes ||
		math.Abs(got.DeduplicationRatio*got.CompressionRatio-s.ReductionRatio) > 1e-9 {
		t.Errorf("%+v", s)
	}
}
