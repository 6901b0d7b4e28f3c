package access_test

import (
	"fmt"
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/nvme"
	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/test/rig"
)

const spareIQN = "iqn.2026-01.test:spare"

func logIn(r *rig.Rig, isid string) *scsi.Nexus {
	return scsi.NewTarget(r.Rooms().Access.Masking(block.ISCSI)).NewNexus(rig.IQN, rig.IQN+",i,"+isid)
}

func logOut(session *scsi.Nexus) {
	session.LogOut()
	session.Close()
}

func attachTo(r *rig.Rig, volume, host string) int {
	r.T.Helper()
	at, err := r.Rooms().Access.Attach(volume, access.AttachmentSpec{Host: host})
	r.OK(err)
	return at.LUN + at.NSID
}

func setMembers(r *rig.Rig, group string, hosts ...string) {
	r.T.Helper()
	r.Must(r.Rooms().Access.ChangeHostGroup(group, access.HostGroupSpec{Hosts: append([]string{}, hosts...)}))
}

// expectAt takes "" for no volume.
func expectAt(r *rig.Rig, name string, lun int, want, when string) {
	r.T.Helper()
	got := ""
	if d := r.Rooms().Access.Masking(block.ISCSI).Units(name)[uint16(lun)]; d != nil {
		got = d.Info().Name
	}
	if got != want {
		r.T.Fatalf("%s: %s has %q at LUN %d, want %q", when, name, got, lun, want)
	}
}

// Each route gives rig.IQN the volume "old", and returns its LUN and what puts "new" there.
var routesToAnotherVolume = map[string]func(*rig.Rig) (int, func()){
	"from group to group": func(r *rig.Rig) (int, func()) {
		r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "first", Hosts: []string{"one"}}))
		r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "second"}))
		return attachTo(r, "old", "first"), func() {
			setMembers(r, "first")
			r.OK(r.Rooms().Access.Detach("old", "first"))
			r.OK(r.Rooms().Access.DeleteHostGroup("first"))
			attachTo(r, "new", "second")
			setMembers(r, "second", "one")
		}
	},
	"from host to host": func(r *rig.Rig) (int, func()) {
		r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "two", IQNs: []string{spareIQN}}))
		attachTo(r, "new", "two")
		return attachTo(r, "old", "one"), func() {
			r.Must(r.Rooms().Access.ChangeHost("one", access.HostSpec{Name: "renamed", IQNs: []string{rig.IQN + "-2"}}))
			r.Must(r.Rooms().Access.ChangeHost("two", access.HostSpec{IQNs: []string{spareIQN, rig.IQN}}))
			expectAt(r, spareIQN, 1, "new", "for the host's other name")
		}
	},
	"by a host that is made again": func(r *rig.Rig) (int, func()) {
		return attachTo(r, "old", "one"), func() {
			r.OK(r.Rooms().Access.Detach("old", "one"))
			r.OK(r.Rooms().Access.DeleteHost("one"))
			r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "one", IQNs: []string{spareIQN}}))
			attachTo(r, "new", "one")
			r.Must(r.Rooms().Access.ChangeHost("one", access.HostSpec{IQNs: []string{rig.IQN}}))
		}
	},
}

func TestALUNLeadsToNoOtherVolumeUntilTheInitiatorLogsOut(t *testing.T) {
	for route, prepare := range routesToAnotherVolume {
		for state, interrupt := range map[string]func(*rig.Rig, *scsi.Nexus){
			"connected":       func(*rig.Rig, *scsi.Nexus) {},
			"cut off":         func(_ *rig.Rig, session *scsi.Nexus) { session.Close() },
			"after a restart": func(r *rig.Rig, _ *scsi.Nexus) { r.Crash() },
		} {
			t.Run(route+", "+state, func(t *testing.T) {
				r := rig.New(t)
				r.CreateVolume("old", rig.FillSize)
				r.CreateVolume("new", rig.FillSize)
				lun, move := prepare(r)
				interrupt(r, logIn(r, "1"))
				move()
				expectAt(r, rig.IQN, lun, "", "at once")
				r.Crash()
				session := logIn(r, "1")
				if expectAt(r, rig.IQN, lun, "", "back after a restart"); !r.HasAlert("lun_withheld", alert.Warning) {
					t.Error("no alert says why the volume is missing")
				}
				logOut(session)
				if expectAt(r, rig.IQN, lun, "new", "after a logout"); r.HasAlert("lun_withheld", alert.Warning) {
					t.Error("the alert outlives its cause")
				}
				r.Crash()
				expectAt(r, rig.IQN, lun, "new", "after a logout and a restart")
			})
		}
	}
}

func TestALogoutDoesNotSpeakForOtherPaths(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("old", rig.FillSize)
	r.CreateVolume("new", rig.FillSize)
	lun, move := routesToAnotherVolume["from group to group"](r)
	session := logIn(r, "1")
	move()
	for state, interrupt := range []func(){func() {}, session.Close, r.Crash} {
		interrupt()
		logOut(logIn(r, "tool"))
		expectAt(r, rig.IQN, lun, "", fmt.Sprint("in state ", state))
	}
	r.Rooms().Access.OutwaitPort(rig.IQN, ",i,1")
	logOut(logIn(r, "tool"))
	expectAt(r, rig.IQN, lun, "new", "once the path has long been gone")
}

func TestNothingIsWithheldFromAnInitiatorThatHadLoggedOut(t *testing.T) {
	for route, prepare := range routesToAnotherVolume {
		r := rig.New(t)
		r.CreateVolume("old", rig.FillSize)
		r.CreateVolume("new", rig.FillSize)
		lun, move := prepare(r)
		logOut(logIn(r, "1"))
		move()
		expectAt(r, rig.IQN, lun, "new", route)
	}
}

func TestAConnectedHostMovesBetweenGroupsAndBack(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("old", rig.FillSize)
	r.CreateVolume("new", rig.FillSize)
	r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "first", Hosts: []string{"one"}}))
	r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "second"}))
	oldLUN, newLUN := attachTo(r, "old", "first"), attachTo(r, "new", "second")
	logIn(r, "1")
	setMembers(r, "first")
	setMembers(r, "second", "one")
	expectAt(r, rig.IQN, oldLUN, "", "in the second group")
	expectAt(r, rig.IQN, newLUN, "new", "in the second group")
	setMembers(r, "second")
	setMembers(r, "first", "one")
	expectAt(r, rig.IQN, oldLUN, "old", "back in the first")
}

func TestAConnectedHostIsNeverGivenALUNAgain(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("db", rig.FillSize)
	r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "cluster", Hosts: []string{"one"}}))
	session, given := logIn(r, "1"), map[int]bool{}
	for n := range access.HighestCommonLUN + 20 {
		host := []string{"one", "cluster"}[n%2]
		lun := attachTo(r, "db", host)
		if given[lun] {
			t.Fatalf("LUN %d is given again in round %d", lun, n)
		}
		given[lun] = true
		if r.OK(r.Rooms().Access.Detach("db", host)); n == 2*access.LUNQuarantine {
			r.Crash()
			session = logIn(r, "1")
		}
	}
	logOut(session)
	if lun := attachTo(r, "db", "one"); lun != 1 {
		t.Errorf("after a logout the next LUN is %d", lun)
	}
}

func TestANamespaceIdIsNotReusedAsItsTurnComesRound(t *testing.T) {
	r := rig.New(t)
	r.CreateVolume("old", rig.FillSize)
	r.CreateVolume("new", rig.FillSize)
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "modern", NQNs: []string{"nqn.2026-01.test:modern"}}))
	old := attachTo(r, "old", "modern")
	r.OK(access.LastNamespaceRecord.Save(r.Rooms().Catalog, catalog.Sole, nvme.MaxNamespace))
	r.OK(r.Rooms().Access.Detach("old", "modern"))
	r.Crash()
	if attachTo(r, "new", "modern") == old {
		t.Errorf("namespace %d went straight to another volume", old)
	}
}

func TestWhoMayRememberAVolumeWithoutItsCache(t *testing.T) {
	r := rig.New(t)
	r.Must(r.Rooms().Access.ChangeHost("one", access.HostSpec{IQNs: []string{rig.IQN, spareIQN}}))
	r.Must(r.Rooms().Volumes.Create(volumes.Spec{Name: "born", Size: new(int64(rig.FillSize)), WriteCache: volumes.WriteBack}, ""))
	r.CreateVolume("db", rig.FillSize)
	born, changed := attachTo(r, "born", "one"), attachTo(r, "db", "one")
	expect := func(name string, lun int, want bool, when string) {
		t.Helper()
		masking := r.Rooms().Access.Masking(block.ISCSI)
		attendance := masking.(block.Attendance)
		defer attendance.Leave(name, "probe", true)
		if got := masking.Units(name)[uint16(lun)].Info().CacheSince > attendance.Arrive(name, "probe"); got != want {
			t.Errorf("%s: %s may remember LUN %d without a cache: %t", when, name, lun, got)
		}
	}
	session := logIn(r, "1")
	r.Must(r.Rooms().Volumes.Change("db", volumes.Spec{WriteCache: volumes.WriteBack}))
	expect(rig.IQN, changed, true, "while connected")
	expect(spareIQN, changed, true, "beside a name that is connected")
	session.Close()
	expect(rig.IQN, changed, true, "after a lost connection")
	logOut(logIn(r, "1"))
	expect(rig.IQN, changed, false, "after a logout")
	r.Crash()
	expect(spareIQN, born, false, "after a restart")
	expect(rig.IQN, changed, true, "after a restart")
}
