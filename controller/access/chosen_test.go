package access_test

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/test/rig"
)

func attachAt(r *rig.Rig, volume, host string, lun int) error {
	return rig.ErrOf(r.Rooms().Access.Attach(volume, access.AttachmentSpec{Host: host, LUN: &lun}))
}

func TestAChosenLUNIsKeptAndClashesWithNoOther(t *testing.T) {
	r := rig.New(t)
	for _, name := range []string{"boot", "shared", "spare"} {
		r.CreateVolume(name, rig.FillSize)
	}
	hosts := r.Rooms().Access
	r.Must(hosts.CreateHost(access.HostSpec{Name: "modern", NQNs: []string{"nqn.2026-01.test:modern"}}))
	r.Must(hosts.CreateHostGroup(access.HostGroupSpec{Name: "cluster", Hosts: []string{"one"}}))
	r.Must(hosts.CreateHostGroup(access.HostGroupSpec{Name: "other"}))
	r.OK(attachAt(r, "boot", "one", 0))
	r.Refused(attachAt(r, "shared", "cluster", 0), refusal.Conflict, `"one" already has "boot" at LUN 0`)
	r.OK(attachAt(r, "shared", "cluster", 1))
	r.Refused(attachAt(r, "spare", "one", 1), refusal.Conflict, `"cluster" already has "shared" at LUN 1`)
	r.Refused(attachAt(r, "spare", "one", -1), refusal.Invalid, "from 0 to 16383")
	r.Refused(attachAt(r, "spare", "one", 1<<16+2), refusal.Invalid, "from 0 to 16383")
	r.Refused(attachAt(r, "spare", "modern", 5), refusal.Invalid, "only iSCSI")
	r.Refused(rig.ErrOf(hosts.Attach("spare", access.AttachmentSpec{Host: "one", ReuseLUN: true})), refusal.Invalid, "which LUN")
	if lun := attachTo(r, "spare", "one"); lun != 2 {
		t.Errorf("the array chose LUN %d", lun)
	}

	r.Crash()
	expectAt(r, rig.IQN, 0, "boot", "after a restart")
	expectAt(r, rig.IQN, 1, "shared", "after a restart")
	r.OK(attachAt(r, "shared", "other", 0))
	setMembers(r, "cluster")
	r.Refused(rig.ErrOf(r.Rooms().Access.ChangeHostGroup("other", access.HostGroupSpec{Hosts: []string{"one"}})), refusal.Conflict, "uses LUN 0")
}

func TestABootLUNIsGivenAgainOnlyToAHostThatIsDown(t *testing.T) {
	for _, host := range []string{"one", "cluster"} {
		r := rig.New(t)
		r.CreateVolume("old", rig.FillSize)
		r.CreateVolume("new", rig.FillSize)
		r.Must(r.Rooms().Access.CreateHostGroup(access.HostGroupSpec{Name: "cluster", Hosts: []string{"one"}}))
		reuse := func() error {
			return rig.ErrOf(r.Rooms().Access.Attach("new", access.AttachmentSpec{Host: host, LUN: new(0), ReuseLUN: true}))
		}
		r.OK(attachAt(r, "old", host, 0))
		session := logIn(r, "1")
		r.OK(r.Rooms().Access.Detach("old", host))
		r.Refused(reuse(), refusal.Conflict, "is logged in")
		session.Close()
		r.Refused(attachAt(r, "new", host, 0), refusal.Conflict, "has not logged out")
		r.OK(reuse())
		expectAt(r, rig.IQN, 0, "new", "at once")
		r.Crash()
		expectAt(r, rig.IQN, 0, "new", "after a restart")

		session = logIn(r, "1")
		r.OK(r.Rooms().Access.Detach("new", host))
		logOut(session)
		r.OK(attachAt(r, "old", host, 0))
		expectAt(r, rig.IQN, 0, "old", "after a logout")
	}
}
