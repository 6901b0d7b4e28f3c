package controller

import (
	"errors"
	"reflect"
	"testing"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/controller/reserve"
)

func TestAGroupSharesItsLUNs(t *testing.T) {
	const otherIQN = "iqn.2026-01.test:two"
	r := newRig(t)
	r.must(r.a().CreateHost(HostSpec{Name: "two", IQNs: []string{otherIQN}}))
	r.create("boot", 1<<20)
	r.create("shared", 1<<20)
	r.attach("boot")
	r.refused(errOf(r.a().CreateHostGroup(HostGroupSpec{Name: "one"})), Conflict, "already")
	r.must(r.a().CreateHostGroup(HostGroupSpec{"cluster", []string{"two"}}))
	r.refused(errOf(r.a().CreateHostGroup(HostGroupSpec{"rival", []string{"two"}})), Conflict, "already in group")
	r.must(r.a().Attach("shared", AttachmentSpec{Host: "cluster"}))
	r.refused(errOf(r.a().Attach("shared", AttachmentSpec{Host: "two"})), Conflict, `attached to "cluster"`)
	r.attach("shared")
	both := HostGroupSpec{Hosts: []string{"one", "two", "one"}}
	r.refused(errOf(r.a().ChangeHostGroup("cluster", both)), Conflict, "detach it first")
	r.ok(r.a().Detach("shared", "one"))
	r.must(r.a().ChangeHostGroup("cluster", both))
	r.refused(r.a().DeleteHost("two"), Conflict, "in group")

	r.crash()
	masking := r.a().Masking(ISCSI)
	if one, two := masking.Units(testIQN), masking.Units(otherIQN); len(one) != 2 || len(two) != 1 || one[254] == nil || one[254] != two[254] {
		t.Fatalf("the hosts have %v and %v", one, two)
	}
	r.must(r.a().ChangeHostGroup("cluster", HostGroupSpec{Hosts: []string{"one"}}))
	if len(masking.Units(otherIQN)) != 0 {
		t.Error("a host that left keeps the group's volume")
	}
	r.ok(r.a().Detach("shared", "cluster"))
	r.ok(r.a().DeleteHostGroup("cluster"))
	if h, _ := r.a().Host("one"); h.Group != "" || len(masking.Units(testIQN)) != 1 {
		t.Errorf("the host is left as %+v", h)
	}
}

func TestAnAttachedSnapshot(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.fill("db", 1)
	r.must(r.a().TakeSnapshots("s", "db"))
	r.fill("db", 2)
	d, lun := r.attach("db@s")
	info := d.Info()
	r.refused(r.a().DeleteSnapshot("db", "s"), Conflict, "detach")
	r.refused(r.a().DeleteVolume("db", true), Conflict, "db@s")
	r.crash()
	live, _ := r.attach("db")
	if d = r.a().Masking(ISCSI).Units(testIQN)[uint16(lun)]; d.Info() != info || !info.ReadOnly || info.WWN == live.Info().WWN {
		t.Fatalf("the snapshot was %+v, and is %+v", info, d.Info())
	}
	if err := d.Unmap(0, testData); !errors.Is(err, block.ErrReadOnly) {
		t.Errorf("an unmap: %v", err)
	}
	r.ok(block.NewScratch().Copy(block.Range{Device: live, Length: testData}, d, 0, func() bool { return false }))
	r.crash()
	r.ok(r.a().Detach("db", "one"))
	r.holds("db", 1)
}

func TestReservationsAndLimitsSurviveAPowerCut(t *testing.T) {
	r := newRig(t)
	r.create("db", 1<<20)
	r.must(r.a().ChangeVolume("db", VolumeSpec{BandwidthLimit: new(int64(MinBandwidthLimit))}))
	d, lun := r.attach("db")
	r.ok(d.ChangeReservation(func(s reserve.State) (reserve.State, error) {
		return reserve.Register(s, reserve.Registrant{Port: "path"}, 1<<63+1)
	}))
	r.ok(d.ChangeReservation(func(s reserve.State) (reserve.State, error) {
		return reserve.Reserve(s, s.Registrants[0], reserve.ExclusiveAccess)
	}))
	r.crash()
	d = r.a().Masking(ISCSI).Units(testIQN)[uint16(lun)]
	got, _ := r.a().Reservation("db")
	if !reflect.DeepEqual(got, Reservation{"exclusive_access", []Registrant{{"path", "0x8000000000000001", true}}}) || d.Reservation().MayRead("other") {
		t.Fatalf("the reservation is %+v", got)
	}
	d.Admit(60 * MinBandwidthLimit)
	if _, ok := d.Admit(0); ok {
		t.Error("the limit is gone")
	}

	r.ok(r.a().Detach("db", "one"))
	r.ok(r.a().DeleteVolume("db", true))
	if err := d.ChangeReservation(nil); !errors.Is(err, block.ErrGone) || r.a().registrants != 0 {
		t.Errorf("after the purge: %v, and %d registrants", err, r.a().registrants)
	}
	r.crash()
	r.a() // an orphaned record would keep it down
}
