package volumes_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestVolumeRequestsAreChecked(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", 1<<20)
	r.CreateVolume("other", 1<<20)
	r.Attach("db")
	a, size := r.Rooms(), new(int64(1<<20))
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "db", Size: size}, "")), refusal.Conflict, "already")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "a/b", Size: size}, "")), refusal.Invalid, "cannot be a name")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: strings.Repeat("n", 64), Size: size}, "")), refusal.Invalid, "at most 63")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "new"}, "")), refusal.Invalid, "needs a size")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "new", Size: new(int64(100))}, "")), refusal.Invalid, "not 100 bytes")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "new", Size: new(int64(volumes.MaxSize + 1))}, "")), refusal.Invalid, "4 PiB")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "new"}, "db@never")), refusal.NotFound, "no snapshot")
	r.Refused(rig.ErrOf(a.Volumes.Create(volumes.Spec{Name: "new", Size: new(int64(8192))}, "db")), refusal.Invalid, "shrink")
	r.Refused(rig.ErrOf(a.Volumes.Change("db", volumes.Spec{Size: new(int64(8192))})), refusal.Invalid, "shrink")
	r.Refused(rig.ErrOf(a.Volumes.Change("db", volumes.Spec{Name: "other"})), refusal.Conflict, "already")
	r.Refused(a.Volumes.Delete("db", true), refusal.Conflict, "attached to one")
	r.Refused(rig.ErrOf(a.Volumes.TakeSnapshots("s", "db", "db")), refusal.Invalid, "twice")
	r.Refused(rig.ErrOf(a.Volumes.TakeSnapshots("s", "db", "none")), refusal.NotFound, "none")
	if v, _ := a.Volumes.Get("db"); v.Snapshots != 0 || v.SizeBytes != 1<<20 || len(a.Volumes.List(paging.Cursor{}).Items) != 2 {
		t.Fatalf("a refused request changed something: %+v", v)
	}
	if v := r.CreateVolume("odd", 10_000); v.SizeBytes != 10_240 {
		t.Fatalf("10,000 bytes became %d", v.SizeBytes)
	}
}

func TestUndeleteLastsADay(t *testing.T) {
	r := rig.New(t)
	first := r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	r.Must(r.Rooms().Volumes.TakeSnapshots("s", "db"))
	r.OK(r.Rooms().Volumes.Delete("db", false))
	r.CreateVolume("db", rig.FillSize)
	r.Refused(rig.ErrOf(r.Rooms().Volumes.Undelete("db", "")), refusal.Conflict, "already")
	r.OK(r.Rooms().Volumes.Delete("db", false))
	r.Refused(rig.ErrOf(r.Rooms().Volumes.Undelete("db", "")), refusal.Conflict, "WWN")
	r.Refused(r.Rooms().Volumes.Delete("db", true), refusal.Conflict, "WWN")

	r.Crash()
	r.After(volumes.UndeleteWindow - time.Hour)
	r.Must(r.Rooms().Volumes.Undelete(first.WWN, "back"))
	r.Holds("back", 1)
	r.Must(r.Rooms().Volumes.Snapshot("back", "s"))

	r.OK(r.Rooms().Volumes.Delete("back", false))
	r.After(2 * time.Hour)
	if left := r.Rooms().Volumes.ListDeleted(paging.Cursor{}).Items; len(left) != 1 || left[0].Name != "back" {
		t.Fatalf("after the first expiry, the deleted volumes are %+v", left)
	}
	r.OK(r.Rooms().Volumes.Delete("back", true))
	r.Crash()
	r.Finish(r.Collect(false))
	if left, stored := r.Rooms().Volumes.ListDeleted(paging.Cursor{}).Items, r.Status().StoredBytes; len(left) != 0 || stored > rig.FillSize/16 {
		t.Fatalf("after the purge, the deleted volumes are %+v and %d bytes are stored", left, stored)
	}
}

func TestARepeatedPurgeSparesADeletedNamesake(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.OK(r.Rooms().Volumes.Delete("db", false))
	r.CreateVolume("db", rig.FillSize)
	r.OK(r.Rooms().Volumes.Delete("db", true))
	r.Refused(r.Rooms().Volumes.Delete("db", true), refusal.NotFound, "db")
	r.Must(r.Rooms().Volumes.Undelete("db", ""))
}

func TestUniqueAndSharedSpace(t *testing.T) {
	r := rig.New(t)
	for name, seed := range map[string]uint64{"twin1": 1, "twin2": 1, "alone": 2} {
		r.CreateVolume(name, rig.FillSize)
		r.Fill(name, seed)
	}
	r.Finish(r.Collect(false))
	twin, _ := r.Rooms().Volumes.Get("twin1")
	alone, _ := r.Rooms().Volumes.Get("alone")
	if twin.WrittenBytes != rig.FillSize || *twin.SharedBytes < rig.FillSize/8 || *twin.UniqueBytes > rig.FillSize/32 {
		t.Errorf("a twin has %d written, %d shared, %d unique", twin.WrittenBytes, *twin.SharedBytes, *twin.UniqueBytes)
	}
	if *alone.SharedBytes != 0 || *alone.UniqueBytes < rig.FillSize/8 {
		t.Errorf("the other has %d shared, %d unique", *alone.SharedBytes, *alone.UniqueBytes)
	}
}

func TestReservationsAndLimitsSurviveAPowerCut(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", 1<<20)
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{BandwidthLimit: new(int64(volumes.MinBandwidthLimit))}))
	d, lun := r.Attach("db")
	r.OK(d.ChangeReservation(func(s reserve.State) (reserve.State, error) {
		return reserve.Register(s, reserve.Registrant{Port: "path"}, 1<<63+1)
	}))
	r.OK(d.ChangeReservation(func(s reserve.State) (reserve.State, error) {
		return reserve.Reserve(s, s.Registrants[0], reserve.ExclusiveAccess)
	}))
	r.Crash()
	d = r.Rooms().Access.Masking(block.ISCSI).Units(rig.IQN)[uint16(lun)]
	got, _ := r.Rooms().Volumes.Reservation("db")
	if !reflect.DeepEqual(got, volumes.Reservation{Type: "exclusive_access", Registrants: []volumes.Registrant{{Port: "path", Key: "0x8000000000000001", Holder: true}}}) || d.Reservation().MayRead("other") {
		t.Fatalf("the reservation is %+v", got)
	}
	d.Admit(60 * volumes.MinBandwidthLimit)
	if _, ok := d.Admit(0); ok {
		t.Error("the limit is gone")
	}

	r.OK(r.Rooms().Access.Detach("db", "one"))
	r.OK(r.Rooms().Volumes.Delete("db", true))
	_, _, registrants := r.Rooms().Volumes.Counts()
	if err := d.ChangeReservation(nil); !errors.Is(err, block.ErrGone) || registrants != 0 {
		t.Errorf("after the purge: %v, and %d registrants", err, registrants)
	}
	r.Crash()
	r.Rooms() // an orphaned record would keep it down
}

func TestDamageAlertsAreBounded(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Fill("db", 1)
	for n := range volumes.MaxDamageAlerts + 1 {
		r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: fmt.Sprint("clone", n)}, "db"))
	}
	r.Stop()
	for n := range 3 {
		r.Pull(rig.Slot(2 * n))
	}
	r.Start()
	r.Refused(r.Drives.Recover(""), refusal.Invalid, "id of a way")
	recovery, err := r.Drives.Recovery()
	r.OK(err)
	r.OK(r.Drives.Recover(recovery.Ways[0].ID))
	r.Eventually("the losses", func() bool { return r.Status().LostBytes > 0 })
	r.After(time.Second)
	named, counted := 0, ""
	for _, a := range paging.All(r.Alerts) {
		if a.Volume != "" {
			named++
		} else if a.Kind == "volume_damaged" {
			counted = a.Message
		}
	}
	if named != volumes.MaxDamageAlerts || counted != "2 more volumes have lost data: basalt losses lists them all" || len(paging.All(r.Rooms().Losses.List)) != volumes.MaxDamageAlerts+2 {
		t.Errorf("%d volumes are named, and then: %s", named, counted)
	}
}
