package controller

import (
	"fmt"
	"testing"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/controller/nvme"
	"github.com/basalt-storage/basalt/controller/scsi"
)

const spareIQN = "iqn.2026-01.test:spare"

func (r *rig) logIn(isid string) *scsi.Nexus {
	return scsi.NewTarget(r.a().Masking(ISCSI)).NewNexus(testIQN, testIQN+",i,"+isid)
}

func logOut(session *scsi.Nexus) {
	session.LogOut()
	session.Close()
}

func (r *rig) attachTo(volume, host string) int {
	r.t.Helper()
	at, err := r.a().Attach(volume, AttachmentSpec{Host: host})
	r.ok(err)
	return at.LUN + at.NSID
}

func (r *rig) setMembers(group string, hosts ...string) {
	r.t.Helper()
	r.must(r.a().ChangeHostGroup(group, HostGroupSpec{Hosts: append([]string{}, hosts...)}))
}

// expectAt takes "" for no volume.
func (r *rig) expectAt(name string, lun int, want, when string) {
	r.t.Helper()
	got := ""
	if d := r.a().Masking(ISCSI).Units(name)[uint16(lun)]; d != nil {
		got = d.Info().Name
	}
	if got != want {
		r.t.Fatalf("%s: %s has %q at LUN %d, want %q", when, name, got, lun, want)
	}
}

// Each route gives testIQN the volume "old", and returns its LUN and what puts "new" there.
var routesToAnotherVolume = map[string]func(*rig) (int, func()){
	"from group to group": func(r *rig) (int, func()) {
		r.must(r.a().CreateHostGroup(HostGroupSpec{"first", []string{"one"}}))
		r.must(r.a().CreateHostGroup(HostGroupSpec{Name: "second"}))
		return r.attachTo("old", "first"), func() {
			r.setMembers("first")
			r.ok(r.a().Detach("old", "first"))
			r.ok(r.a().DeleteHostGroup("first"))
			r.attachTo("new", "second")
			r.setMembers("second", "one")
		}
	},
	"from host to host": func(r *rig) (int, func()) {
		r.must(r.a().CreateHost(HostSpec{Name: "two", IQNs: []string{spareIQN}}))
		r.attachTo("new", "two")
		return r.attachTo("old", "one"), func() {
			r.must(r.a().ChangeHost("one", HostSpec{Name: "renamed", IQNs: []string{testIQN + "-2"}}))
			r.must(r.a().ChangeHost("two", HostSpec{IQNs: []string{spareIQN, testIQN}}))
			r.expectAt(spareIQN, 1, "new", "for the host's other name")
		}
	},
	"by a host that is made again": func(r *rig) (int, func()) {
		return r.attachTo("old", "one"), func() {
			r.ok(r.a().Detach("old", "one"))
			r.ok(r.a().DeleteHost("one"))
			r.must(r.a().CreateHost(HostSpec{Name: "one", IQNs: []string{spareIQN}}))
			r.attachTo("new", "one")
			r.must(r.a().ChangeHost("one", HostSpec{IQNs: []string{testIQN}}))
		}
	},
}

func TestALUNLeadsToNoOtherVolumeUntilTheInitiatorLogsOut(t *testing.T) {
	for route, prepare := range routesToAnotherVolume {
		for state, interrupt := range map[string]func(*rig, *scsi.Nexus){
			"connected":       func(*rig, *scsi.Nexus) {},
			"cut off":         func(_ *rig, session *scsi.Nexus) { session.Close() },
			"after a restart": func(r *rig, _ *scsi.Nexus) { r.crash() },
		} {
			t.Run(route+", "+state, func(t *testing.T) {
				r := newRig(t)
				r.create("old", testData)
				r.create("new", testData)
				lun, move := prepare(r)
				interrupt(r, r.logIn("1"))
				move()
				r.expectAt(testIQN, lun, "", "at once")
				r.crash()
				session := r.logIn("1")
				if r.expectAt(testIQN, lun, "", "back after a restart"); !r.hasAlert("lun_withheld", Warning) {
					t.Error("no alert says why the volume is missing")
				}
				logOut(session)
				if r.expectAt(testIQN, lun, "new", "after a logout"); r.hasAlert("lun_withheld", Warning) {
					t.Error("the alert outlives its cause")
				}
				r.crash()
				r.expectAt(testIQN, lun, "new", "after a logout and a restart")
			})
		}
	}
}

func TestALogoutDoesNotSpeakForOtherPaths(t *testing.T) {
	r := newRig(t)
	r.create("old", testData)
	r.create("new", testData)
	lun, move := routesToAnotherVolume["from group to group"](r)
	session := r.logIn("1")
	move()
	for state, interrupt := range []func(){func() {}, session.Close, r.crash} {
		interrupt()
		logOut(r.logIn("tool"))
		r.expectAt(testIQN, lun, "", fmt.Sprint("in state ", state))
	}
	r.a().attendees[testIQN].lost[",i,1"] -= lostPortPatience
	logOut(r.logIn("tool"))
	r.expectAt(testIQN, lun, "new", "once the path has long been gone")
}

func TestNothingIsWithheldFromAnInitiatorThatHadLoggedOut(t *testing.T) {
	for route, prepare := range routesToAnotherVolume {
		r := newRig(t)
		r.create("old", testData)
		r.create("new", testData)
		lun, move := prepare(r)
		logOut(r.logIn("1"))
		move()
		r.expectAt(testIQN, lun, "new", route)
	}
}

func TestAConnectedHostMovesBetweenGroupsAndBack(t *testing.T) {
	r := newRig(t)
	r.create("old", testData)
	r.create("new", testData)
	r.must(r.a().CreateHostGroup(HostGroupSpec{"first", []string{"one"}}))
	r.must(r.a().CreateHostGroup(HostGroupSpec{Name: "second"}))
	oldLUN, newLUN := r.attachTo("old", "first"), r.attachTo("new", "second")
	r.logIn("1")
	r.setMembers("first")
	r.setMembers("second", "one")
	r.expectAt(testIQN, oldLUN, "", "in the second group")
	r.expectAt(testIQN, newLUN, "new", "in the second group")
	r.setMembers("second")
	r.setMembers("first", "one")
	r.expectAt(testIQN, oldLUN, "old", "back in the first")
}

func TestAConnectedHostIsNeverGivenALUNAgain(t *testing.T) {
	r := newRig(t)
	r.create("db", testData)
	r.must(r.a().CreateHostGroup(HostGroupSpec{"cluster", []string{"one"}}))
	session, given := r.logIn("1"), map[int]bool{}
	for n := range highestCommonLUN + 20 {
		host := []string{"one", "cluster"}[n%2]
		lun := r.attachTo("db", host)
		if given[lun] {
			t.Fatalf("LUN %d is given again in round %d", lun, n)
		}
		given[lun] = true
		if r.ok(r.a().Detach("db", host)); n == 2*lunQuarantine {
			r.crash()
			session = r.logIn("1")
		}
	}
	logOut(session)
	if lun := r.attachTo("db", "one"); lun != 1 {
		t.Errorf("after a logout the next LUN is %d", lun)
	}
}

func TestANamespaceIdIsNotReusedAsItsTurnComesRound(t *testing.T) {
	r := newRig(t)
	r.create("old", testData)
	r.create("new", testData)
	r.must(r.a().CreateHost(HostSpec{Name: "modern", NQNs: []string{"nqn.2026-01.test:modern"}}))
	old := r.attachTo("old", "modern")
	r.ok(lastNamespaceRecord.Save(r.a(), soleRecord, nvme.MaxNamespace))
	r.ok(r.a().Detach("old", "modern"))
	r.crash()
	if r.attachTo("new", "modern") == old {
		t.Errorf("namespace %d went straight to another volume", old)
	}
}

func TestWhoMayRememberAVolumeWithoutItsCache(t *testing.T) {
	r := newRig(t)
	r.must(r.a().ChangeHost("one", HostSpec{IQNs: []string{testIQN, spareIQN}}))
	r.must(r.a().CreateVolume(VolumeSpec{Name: "born", Size: new(int64(testData)), WriteCache: WriteBack}, ""))
	r.create("db", testData)
	born, changed := r.attachTo("born", "one"), r.attachTo("db", "one")
	expect := func(name string, lun int, want bool, when string) {
		t.Helper()
		masking := r.a().Masking(ISCSI)
		attendance := masking.(block.Attendance)
		defer attendance.Leave(name, "probe", true)
		if got := masking.Units(name)[uint16(lun)].Info().CacheSince > attendance.Arrive(name, "probe"); got != want {
			t.Errorf("%s: %s may remember LUN %d without a cache: %t", when, name, lun, got)
		}
	}
	session := r.logIn("1")
	r.must(r.a().ChangeVolume("db", VolumeSpec{WriteCache: WriteBack}))
	expect(testIQN, changed, true, "while connected")
	expect(spareIQN, changed, true, "beside a name that is connected")
	session.Close()
	expect(testIQN, changed, true, "after a lost connection")
	logOut(r.logIn("1"))
	expect(testIQN, changed, false, "after a logout")
	r.crash()
	expect(spareIQN, born, false, "after a restart")
	expect(testIQN, changed, true, "after a restart")
}
