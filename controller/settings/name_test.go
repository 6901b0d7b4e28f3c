package settings_test

import (
	"testing"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestTheArrayKeepsItsName(t *testing.T) {
	r := rig.New(t)
	r.OK(r.Rooms().Settings.Change(settings.Settings{Name: new("vault")}))
	r.Refused(r.Rooms().Settings.Change(settings.Settings{Name: new("a\r\nb")}), refusal.Invalid, "cannot be a name")
	r.Crash()
	if name := r.Status().Name; name != "vault" {
		t.Errorf("the name is %q", name)
	}
	r.OK(r.Rooms().Settings.Change(settings.Settings{Name: new("")}))
	if s := r.Status(); s.Name != "basalt-"+s.ID[:8] {
		t.Errorf("the default name is %q", s.Name)
	}
}
