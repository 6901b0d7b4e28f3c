package api

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/machine/machinetest"
)

func TestTheMachineIsManagedEvenWithoutAnArray(t *testing.T) {
	fake := machinetest.New()
	c := newClientOn(t, fake.Machine())

	changed := c.expect(t, http.StatusOK, "PUT /network", `{"interfaces": [{"name": "v", "vlan": {"parent": "enp1s0", "id": 7.0}, "mtu": 9000.0}]}`)
	if i := fake.Settings.Interfaces[0]; changed["undo_at"] == nil || i.MTU != 9000 || i.VLAN.ID != 7 {
		t.Errorf("the answer is %v, and the interface %+v", changed, i)
	}
	if c.expect(t, http.StatusOK, "POST /network/confirm", "")["undo_at"] != nil {
		t.Error("a confirmed change is still to be undone")
	}
	c.expect(t, http.StatusBadRequest, "PUT /network", `{"interfaces": [{"name": "v", "vlan": {"id": 1, "ID": 2}}]}`)
	c.expect(t, http.StatusUnprocessableEntity, "PUT /network", `{"interfaces": [{"name": "v", "serves": ["coffee"]}]}`)

	bundle := strings.Repeat("\xffnot JSON", MaxBody)
	c.expect(t, http.StatusUnprocessableEntity, "POST /firmware", "\x00"+bundle)
	if c.expect(t, http.StatusOK, "POST /firmware", bundle)["state"] != "staged" || string(fake.Bundle) != bundle {
		t.Errorf("%d of the bundle's %d bytes arrived", len(fake.Bundle), len(bundle))
	}
	c.expect(t, http.StatusOK, "POST /machine/reboot", "")
	c.expect(t, http.StatusOK, "POST /machine/shutdown", "")
	if !slices.Equal(fake.Power, []string{"reboot", "shutdown"}) {
		t.Errorf("the power was told %q", fake.Power)
	}
}

func TestServeLeavesTheMachineToItsOperatingSystem(t *testing.T) {
	c := newClient(t)
	for _, route := range []string{"GET /network", "POST /firmware", "POST /machine/shutdown"} {
		if problem := c.expect(t, http.StatusConflict, route, ""); !strings.Contains(problem["detail"].(string), "firmware image") {
			t.Errorf("%s: %v", route, problem)
		}
	}
}
