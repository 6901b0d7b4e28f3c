package controller

import (
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/scsi"
)

func TestEachHostSeesOnlyItsOwn(t *testing.T) {
	const otherIQN = "iqn.2026-01.test:two"
	r := newRig(t)
	masking := r.a().Masking(ISCSI)
	r.must(r.a().CreateHost(HostSpec{Name: "two", IQNs: []string{" InitiatorName=IQN.2026-01.Test:Two\r\n", otherIQN}}))
	r.create("db", 1<<20)
	d, _ := r.attach("db")
	if d == nil || len(masking.Units(otherIQN)) != 0 || !masking.Known(otherIQN) || masking.Known("iqn.2026-01.test:three") {
		t.Fatal("a volume is hidden from its host, or shown to another")
	}
	if allocations := testing.AllocsPerRun(1000, func() { masking.Units(testIQN)[1].Info() }); allocations != 0 {
		t.Errorf("looking up a LUN makes %v allocations", allocations)
	}
	r.must(r.a().ChangeVolume("db", VolumeSpec{Size: new(int64(2 << 20))}))
	if d.Info().Size != 2<<20 {
		t.Error("the host does not see the volume grow")
	}

	r.refused(errOf(r.a().ChangeHost("two", HostSpec{IQNs: []string{testIQN}})), Conflict, `belongs to host "one"`)
	r.refused(r.a().DeleteHost("one"), Conflict, "db")
	r.must(r.a().ChangeHost("one", HostSpec{IQNs: []string{"eui.02004567A425678D"}}))
	if masking.Known(testIQN) || len(masking.Units("eui.02004567a425678d")) != 1 {
		t.Fatal("the volume did not follow the host to its new name")
	}
	r.ok(r.a().DeleteHost("two"))
	if masking.Known(otherIQN) {
		t.Fatal("a deleted host is known")
	}
}

func TestHostRequestsAreChecked(t *testing.T) {
	r := newRig(t)
	a, nqns := r.a(), []string{"nqn.2026-01.test:x"}
	r.create("db", 1<<20)
	r.refused(errOf(a.CreateHost(HostSpec{Name: "one", NQNs: nqns})), Conflict, "already")
	r.refused(errOf(a.CreateHost(HostSpec{Name: "x"})), Invalid, "from 1 to 8")
	r.refused(errOf(a.CreateHost(HostSpec{Name: "x", IQNs: nqns})), Invalid, "nqn.2026-01.test:x")
	r.refused(errOf(a.CreateHost(HostSpec{Name: "x", IQNs: []string{testIQN + strings.Repeat("x", 223)}})), Invalid, "223")
	r.must(a.CreateHost(HostSpec{Name: "x", NQNs: nqns}))
	r.refused(errOf(a.Attach("db", AttachmentSpec{Host: "x", Protocol: "iSCSI"})), Invalid, "no IQN")
	r.must(a.ChangeHost("x", HostSpec{IQNs: []string{"iqn.2026-01.test:x"}}))
	r.refused(errOf(a.Attach("db", AttachmentSpec{Host: "x"})), Invalid, "protocol must be given")
	r.refused(errOf(a.Attach("db", AttachmentSpec{Host: "x", Protocol: "fc"})), Invalid, "iscsi or nvme")
	r.must(a.Attach("db", AttachmentSpec{Host: "x", Protocol: "iscsi"}))
	r.refused(errOf(a.Attach("db", AttachmentSpec{Host: "x", Protocol: "iscsi"})), Conflict, "LUN 1")
	r.refused(errOf(a.ChangeHost("x", HostSpec{IQNs: []string{}})), Conflict, "needs an IQN")
	r.refused(a.Detach("db", "one"), NotFound, "not attached")
}

func TestASecretServesInOneDirection(t *testing.T) {
	r := newRig(t)
	const first, second, third = "the first secret", "the second secret", "the third secret"
	set := func(host, secret, targetSecret string) error {
		return errOf(r.a().ChangeHost(host, HostSpec{CHAP: &CHAP{"user", secret, "array", targetSecret}}))
	}
	r.must(r.a().CreateHost(HostSpec{Name: "x", IQNs: []string{"iqn.2026-01.test:x"}}))
	r.refused(set("one", first, first), Invalid, "must differ")
	r.ok(set("one", second, first))
	r.ok(set("one", first, second))
	r.refused(set("x", third, first), Conflict, "another host's secret")
	r.refused(set("x", second, third), Conflict, "another host's target secret")
	r.ok(set("x", first, second))
}

func TestALUNIsNotReusedSoon(t *testing.T) {
	r := newRig(t)
	r.create("db", 1<<20)
	var luns []int
	for n := range 3 * lunQuarantine {
		_, lun := r.attach("db")
		if recent := luns[max(0, n-lunQuarantine):]; slices.Contains(recent, lun) || lun > lunQuarantine+1 {
			t.Fatalf("LUN %d follows %v", lun, recent)
		}
		luns = append(luns, lun)
		if r.ok(r.a().Detach("db", "one")); n == 5 {
			r.crash()
		}
	}
}

func FuzzNormalIQNs(f *testing.F) {
	for _, seed := range []string{testIQN, " IQN.1991-05.com.microsoft:WIN_1 ", "InitiatorName=eui.02004567A425678D", "naa.\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		names, err := normalIQNs([]string{typed})
		if err != nil {
			return
		}
		again, err := normalIQNs(names)
		if err != nil || !slices.Equal(names, again) || strings.ContainsAny(names[0], " ,=\x00\n") {
			t.Fatalf("%q became %q, and then %q, %v", typed, names, again, err)
		}
	})
}

func TestANameInANewHostGetsNeitherItsOldLUNsNorItsOldSession(t *testing.T) {
	r := newRig(t)
	r.create("old", testData)
	r.create("new", testData)
	_, oldLUN := r.attach("old")
	session := scsi.NewTarget(r.a().Masking(ISCSI)).NewNexus(testIQN, "port")
	r.ok(r.a().Detach("old", "one"))
	r.ok(r.a().DeleteHost("one"))
	r.must(r.a().CreateHost(HostSpec{Name: "one", IQNs: []string{testIQN}}))
	if _, lun := r.attach("new"); lun == oldLUN || session.Has(uint16(lun)) {
		t.Errorf("the new volume is at LUN %d, the old was at %d, and the old session has it: %t", lun, oldLUN, session.Has(uint16(lun)))
	}
}

func TestARepeatedPurgeSparesADeletedNamesake(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.ok(r.a().DeleteVolume("db", false))
	r.create("db", testData)
	r.ok(r.a().DeleteVolume("db", true))
	r.refused(r.a().DeleteVolume("db", true), NotFound, "db")
	r.must(r.a().Undelete("db", ""))
}

func TestAVolumeHasOneProtocolAndOneNamespace(t *testing.T) {
	const old, first, second = "iqn.2026-01.test:old", "nqn.2026-01.test:first", "nqn.2026-01.test:second"
	r := newRig(t)
	r.create("db", 1<<20)
	r.create("logs", 1<<20)
	r.must(r.a().CreateHost(HostSpec{Name: "both", IQNs: []string{old}, NQNs: []string{first}}))
	r.must(r.a().CreateHost(HostSpec{Name: "modern", NQNs: []string{second}}))
	attach := func(volume, host, protocol string, want Attachment) {
		t.Helper()
		if at, err := r.a().Attach(volume, AttachmentSpec{Host: host, Protocol: protocol}); err != nil || at.LUN != want.LUN || at.NSID != want.NSID {
			t.Fatalf("%s on %s: %+v, %v", volume, host, at, err)
		}
	}
	changed := r.a().Changed()
	attach("logs", "modern", "", Attachment{NSID: 1})
	<-changed
	attach("db", "modern", "", Attachment{NSID: 2})
	r.refused(errOf(r.a().Attach("db", AttachmentSpec{Host: "both", Protocol: "iscsi"})), Conflict, "one protocol at a time")
	attach("db", "both", "NVMe/TCP", Attachment{NSID: 2})
	r.ok(r.a().Detach("logs", "modern"))
	attach("logs", "both", "iscsi", Attachment{LUN: 1})
	r.ok(r.a().Detach("db", "both"))
	r.ok(r.a().Detach("db", "modern"))

	r.stop()
	r.start()
	attach("db", "both", "nvme", Attachment{NSID: 3})
	byNVMe, byISCSI := r.a().Masking(NVMe), r.a().Masking(ISCSI)
	if got := byNVMe.Units(first); len(got) != 1 || got[3].Info().Name != "db" || len(byISCSI.Units(old)) != 1 {
		t.Errorf("the host's namespaces are %v", got)
	}
	if byISCSI.Known(first) || byNVMe.Known(old) {
		t.Error("a name of one protocol is known to the other")
	}
	r.refused(errOf(r.a().ChangeHost("both", HostSpec{NQNs: []string{}})), Conflict, "needs an NQN")
}
