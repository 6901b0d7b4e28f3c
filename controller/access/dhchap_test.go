package access_test

import (
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestNVMeSecretsAreMadeShownOnceAndKept(t *testing.T) {
	const nqn = "nqn.2026-01.test:x"
	r, given := rig.New(t), dhchap.NewSecret().Reveal()
	made, err := r.Rooms().Access.CreateHost(access.HostSpec{Name: "x", NQNs: []string{nqn}, DHCHAP: &access.DHCHAP{Mode: "Mutual", Secret: given + "\r\n"}})
	r.OK(err)
	renamed, err := r.Rooms().Access.ChangeHost("x", access.HostSpec{Name: "y"})
	r.OK(err)
	r.Crash()
	shown, err := r.Rooms().Access.Host("y")
	r.OK(err)
	if bare := (access.DHCHAPState{Mode: access.Mutual}); made.DHCHAP.Secret != "" || *renamed.DHCHAP != bare || *shown.DHCHAP != bare {
		t.Errorf("it is made as %+v, renamed as %+v, and shown as %+v", made.DHCHAP, renamed.DHCHAP, shown.DHCHAP)
	}
	if kept := r.Rooms().Access.DHCHAP(nqn); kept.Host.Reveal() != given || kept.Controller.IsZero() || kept.Controller.Reveal() != made.DHCHAP.ControllerSecret {
		t.Error("other secrets are kept")
	}

	oneWay, err := r.Rooms().Access.ChangeHost("y", access.HostSpec{DHCHAP: &access.DHCHAP{Mode: "one-way"}})
	r.OK(err)
	if kept := r.Rooms().Access.DHCHAP(nqn); oneWay.DHCHAP.Mode != access.OneWay || kept.Host.Reveal() != oneWay.DHCHAP.Secret || !kept.Controller.IsZero() {
		t.Errorf("one-way is answered with %+v", oneWay.DHCHAP)
	}
	without, err := r.Rooms().Access.ChangeHost("y", access.HostSpec{DHCHAP: &access.DHCHAP{}})
	if r.OK(err); without.DHCHAP != nil || r.Rooms().Access.DHCHAP(nqn) != (dhchap.Secrets{}) {
		t.Error("the secrets stay")
	}
}

func TestNVMeSecretsAreChecked(t *testing.T) {
	r := rig.New(t)
	first, second := dhchap.NewSecret().Reveal(), dhchap.NewSecret().Reveal()
	set := func(host, mode, secret, controllerSecret string) error {
		spec := access.DHCHAP{Mode: mode, Secret: secret, ControllerSecret: controllerSecret}
		return rig.ErrOf(r.Rooms().Access.ChangeHost(host, access.HostSpec{DHCHAP: &spec}))
	}
	r.Must(r.Rooms().Access.CreateHost(access.HostSpec{Name: "x", NQNs: []string{"nqn.2026-01.test:x"}}))
	r.Refused(set("one", "both", "", ""), refusal.Invalid, "one_way or mutual")
	r.Refused(set("one", "", "", second), refusal.Invalid, "give the host's secret")
	r.Refused(set("one", access.OneWay, first, second), refusal.Invalid, "only mutual")
	r.Refused(set("one", "", "a-long-password", ""), refusal.Invalid, "not a password")
	r.Refused(set("one", access.Mutual, "", " "), refusal.Invalid, "starts with DHHC-1:")
	r.Refused(set("one", "", first, strings.Replace(first, ":00:", ":01:", 1)), refusal.Invalid, "must differ")
	r.OK(set("one", "", second, first))
	r.OK(set("one", "", first, second))
	r.Refused(set("x", access.Mutual, "", first), refusal.Conflict, "another host's secret")
	r.Refused(set("x", "", second, ""), refusal.Conflict, "another host's controller secret")
	r.OK(set("x", "", first, second))
}
