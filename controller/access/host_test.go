package access_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestEachHostSeesOnlyItsOwn(t *testing.T) {
	const otherIQN = "iqn.2026-01.test:two"
	r := rig.New(t)
	masking := r.Rooms().Access.Masking(block.ISCSI)
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "two", IQNs: []string{" InitiatorName=IQN.2026-01.Test:Two\r\n", otherIQN}}))
	r.CreateVolume("db", 1<<20)
	d, _ := r.Attach("db")
	if d == nil || len(masking.Units(otherIQN)) != 0 || !masking.Known(otherIQN) || masking.Known("iqn.2026-01.test:three") {
		t.Fatal("a volume is hidden from its host, or shown to another")
	}
	if allocations := testing.AllocsPerRun(1000, func() { masking.Units(rig.IQN)[1].Info() }); allocations != 0 {
		t.Errorf("looking up a LUN makes %v allocations", allocations)
	}
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{Size: new(int64(2 << 20))}))
	if d.Info().Size != 2<<20 {
		t.Error("the host does not see the volume grow")
	}

	r.Refused(rig.ErrOf(r.Rooms().Access.ChangeHost("two", access.HostSpec{IQNs: []string{rig.IQN}})), refusal.Conflict, `belongs to host "one"`)
	r.Refused(r.Rooms().Access.DeleteHost("one"), refusal.Conflict, "db")
	r.Must(r.Rooms().Access.ChangeHost("one", access.HostSpec{IQNs: []string{"eui.02004567A425678D"}}))
	if masking.Known(rig.IQN) || len(masking.Units("eui.02004567a425678d")) != 1 {
		t.Fatal("the volume did not follow the host to its new name")
	}
	r.OK(r.Rooms().Access.DeleteHost("two"))
	if masking.Known(otherIQN) {
		t.Fatal("a deleted host is known")
	}
}

func TestHostRequestsAreChecked(t *testing.T) {
	r := rig.New(t)
	a, nqns := r.Rooms(), []string{"nqn.2026-01.test:x"}
	r.CreateVolume("db", 1<<20)
	r.Refused(rig.ErrOf(a.Access.CreateHost(access.HostSpec{Name: "one", NQNs: nqns})), refusal.Conflict, "already")
	r.Refused(rig.ErrOf(a.Access.CreateHost(access.HostSpec{Name: "x"})), refusal.Invalid, "from 1 to 8")
	r.Refused(rig.ErrOf(a.Access.CreateHost(access.HostSpec{Name: "x", IQNs: nqns})), refusal.Invalid, "nqn.2026-01.test:x")
	r.Refused(rig.ErrOf(a.Access.CreateHost(access.HostSpec{Name: "x", IQNs: []string{rig.IQN + strings.Repeat("x", 223)}})), refusal.Invalid, "223")
	r.Must(a.Access.CreateHost(access.HostSpec{Name: "x", NQNs: nqns}))
	r.Refused(rig.ErrOf(a.Access.Attach("db", access.AttachmentSpec{Host: "x", Protocol: "iSCSI"})), refusal.Invalid, "no IQN")
	r.Must(a.Access.ChangeHost("x", access.HostSpec{IQNs: []string{"iqn.2026-01.test:x"}}))
	r.Refused(rig.ErrOf(a.Access.Attach("db", access.AttachmentSpec{Host: "x"})), refusal.Invalid, "protocol must be given")
	r.Refused(rig.ErrOf(a.Access.Attach("db", access.AttachmentSpec{Host: "x", Protocol: "fc"})), refusal.Invalid, "iscsi or nvme")
	r.Must(a.Access.Attach("db", access.AttachmentSpec{Host: "x", Protocol: "iscsi"}))
	r.Refused(rig.ErrOf(a.Access.Attach("db", access.AttachmentSpec{Host: "x", Protocol: "iscsi"})), refusal.Conflict, "LUN 1")
	r.Refused(rig.ErrOf(a.Access.ChangeHost("x", access.HostSpec{IQNs: []string{}})), refusal.Conflict, "needs an IQN")
	r.Refused(a.Access.Detach("db", "one"), refusal.NotFound, "not attached")
}

func TestASecretServesInOneDirection(t *testing.T) {
	r := rig.New(t)
	const first, second, third = "the first secret", "the second secret", "the third secret"
	set := func(host, secret, targetSecret string) error {
		return rig.ErrOf(r.Rooms().Access.ChangeHost(host, access.HostSpec{CHAP: &access.CHAP{User: "user", Secret: secret, TargetUser: "array", TargetSecret: targetSecret}}))
	}
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "x", IQNs: []string{"iqn.2026-01.test:x"}}))
	r.Refused(set("one", first, first), refusal.Invalid, "must differ")
	r.OK(set("one", second, first))
	r.OK(set("one", first, second))
	r.Refused(set("x", third, first), refusal.Conflict, "another host's secret")
	r.Refused(set("x", second, third), refusal.Conflict, "another host's target secret")
	r.OK(set("x", first, second))
}

func TestALUNIsNotReusedSoon(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", 1<<20)
	var luns []int
	for n := range 3 * access.LUNQuarantine {
		_, lun := r.Attach("db")
		if recent := luns[max(0, n-access.LUNQuarantine):]; slices.Contains(recent, lun) || lun > access.LUNQuarantine+1 {
			t.Fatalf("LUN %d follows %v", lun, recent)
		}
		luns = append(luns, lun)
		if r.OK(r.Rooms().Access.Detach("db", "one")); n == 5 {
			r.Crash()
		}
	}
}

func TestANameInANewHostGetsNeitherItsOldLUNsNorItsOldSession(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("old", rig.FillSize)
	r.CreateVolume("new", rig.FillSize)
	_, oldLUN := r.Attach("old")
	session := scsi.NewTarget(r.Rooms().Access.Masking(block.ISCSI)).NewNexus(rig.IQN, "port")
	r.OK(r.Rooms().Access.Detach("old", "one"))
	r.OK(r.Rooms().Access.DeleteHost("one"))
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{rig.IQN}}))
	if _, lun := r.Attach("new"); lun == oldLUN || session.Has(uint16(lun)) {
		t.Errorf("the new volume is at LUN %d, the old was at %d, and the old session has it: %t", lun, oldLUN, session.Has(uint16(lun)))
	}
}

func TestAVolumeHasOneProtocolAndOneNamespace(t *testing.T) {
	const old, first, second = "iqn.2026-01.test:old", "nqn.2026-01.test:first", "nqn.2026-01.test:second"
	r := rig.New(t)
	r.CreateVolume("db", 1<<20)
	r.CreateVolume("logs", 1<<20)
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "both", IQNs: []string{old}, NQNs: []string{first}}))
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "modern", NQNs: []string{second}}))
	attach := func(volume, host, protocol string, want volumes.Attachment) {
		t.Helper()
		if at, err := r.Rooms().Access.Attach(volume, access.AttachmentSpec{Host: host, Protocol: protocol}); err != nil || at.LUN != want.LUN || at.NSID != want.NSID {
			t.Fatalf("%s on %s: %+v, %v", volume, host, at, err)
		}
	}
	changed := r.Rooms().Catalog.Changed()
	attach("logs", "modern", "", volumes.Attachment{NSID: 1})
	<-changed
	attach("db", "modern", "", volumes.Attachment{NSID: 2})
	r.Refused(rig.ErrOf(r.Rooms().Access.Attach("db", access.AttachmentSpec{Host: "both", Protocol: "iscsi"})), refusal.Conflict, "one protocol at a time")
	attach("db", "both", "NVMe/TCP", volumes.Attachment{NSID: 2})
	r.OK(r.Rooms().Access.Detach("logs", "modern"))
	attach("logs", "both", "iscsi", volumes.Attachment{LUN: 1})
	r.OK(r.Rooms().Access.Detach("db", "both"))
	r.OK(r.Rooms().Access.Detach("db", "modern"))

	r.Stop()
	r.Start()
	attach("db", "both", "nvme", volumes.Attachment{NSID: 3})
	byNVMe, byISCSI := r.Rooms().Access.Masking(block.NVMe), r.Rooms().Access.Masking(block.ISCSI)
	if got := byNVMe.Units(first); len(got) != 1 || got[3].Info().Name != "db" || len(byISCSI.Units(old)) != 1 {
		t.Errorf("the host's namespaces are %v", got)
	}
	if byISCSI.Known(first) || byNVMe.Known(old) {
		t.Error("a name of one protocol is known to the other")
	}
	r.Refused(rig.ErrOf(r.Rooms().Access.ChangeHost("both", access.HostSpec{NQNs: []string{}})), refusal.Conflict, "needs an NQN")
}

func TestAGroupSharesItsLUNs(t *testing.T) {
	const otherIQN = "iqn.2026-01.test:two"
	r := rig.New(t)
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "two", IQNs: []string{otherIQN}}))
	r.CreateVolume("boot", 1<<20)
	r.CreateVolume("shared", 1<<20)
	r.Attach("boot")
	r.Refused(rig.ErrOf(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "one"})), refusal.Conflict, "already")
	r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "cluster", Hosts: []string{"two"}}))
	r.Refused(rig.ErrOf(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "rival", Hosts: []string{"two"}})), refusal.Conflict, "already in group")
	r.Must(r.Rooms().Access.Attach("shared", access.AttachmentSpec{Host: "cluster"}))
	r.Refused(rig.ErrOf(r.Rooms().Access.Attach("shared", access.AttachmentSpec{Host: "two"})), refusal.Conflict, `attached to "cluster"`)
	r.Attach("shared")
	both := access.HostGroupSpec{Hosts: []string{"one", "two", "one"}}
	r.Refused(rig.ErrOf(r.Rooms().Access.ChangeHostGroup("cluster", both)), refusal.Conflict, "detach it first")
	r.OK(r.Rooms().Access.Detach("shared", "one"))
	r.Must(r.Rooms().Access.ChangeHostGroup("cluster", both))
	r.Refused(r.Rooms().Access.DeleteHost("two"), refusal.Conflict, "in group")

	r.Crash()
	masking := r.Rooms().Access.Masking(block.ISCSI)
	if one, two := masking.Units(rig.IQN), masking.Units(otherIQN); len(one) != 2 || len(two) != 1 || one[254] == nil || two[254] == nil || one[254].Info() != two[254].Info() {
		t.Fatalf("the hosts have %v and %v", one, two)
	}
	r.Must(r.Rooms().Access.ChangeHostGroup("cluster", access.HostGroupSpec{Hosts: []string{"one"}}))
	if len(masking.Units(otherIQN)) != 0 {
		t.Error("a host that left keeps the group's volume")
	}
	r.OK(r.Rooms().Access.Detach("shared", "cluster"))
	r.OK(r.Rooms().Access.DeleteHostGroup("cluster"))
	if h, _ := r.Rooms().Access.Host("one"); h.Group != "" || len(masking.Units(rig.IQN)) != 1 {
		t.Errorf("the host is left as %+v", h)
	}
}
