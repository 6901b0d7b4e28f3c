package network

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const sloppy = `{"hostname": " Array7.Example.Test. ", "dns": ["192.0.2.53, [2001:DB8:0::53]", "", "192.0.2.53"], "ntp": ["Time.Example.Test"],
	"interfaces": [
		{"name": "C ", "addresses": ["192.0.2.7/255.255.255.0", "192.0.2.8 255.255.255.0", " 2001:0DB8::7 / 64"], "serves": ["MGMT", "data", "data"]},
		{"name": "bond0", "bond": {"ports": ["A,b"], "mode": "LACP"}},
		{"name": "bond0.7", "vlan": {"parent": "Bond0", "id": 7}, "dhcp": true}],
	"routes": [{"to": "0.0.0.0/0", "via": "192.0.2.1"}, {"to": "Default", "via": "::ffff:192.0.2.1"},
		{"to": "198.51.100.9/24", "via": "192.0.2.1"}, {"to": "2001:db8:1::9", "via": "FE80::1%C"}]}`

func TestTypingIsForgiven(t *testing.T) {
	want := parse(t, `{"hostname": "array7.example.test", "dns": ["192.0.2.53", "2001:db8::53"], "ntp": ["time.example.test"],
		"interfaces": [
			{"name": "c", "addresses": ["192.0.2.7/24", "192.0.2.8/24", "2001:db8::7/64"], "serves": ["data", "management"]},
			{"name": "bond0", "bond": {"ports": ["a", "b"], "mode": "802.3ad"}},
			{"name": "bond0.7", "vlan": {"parent": "bond0", "id": 7}, "dhcp": true}],
		"routes": [{"to": "default", "via": "192.0.2.1"}, {"to": "198.51.100.0/24", "via": "192.0.2.1"}, {"to": "2001:db8:1::9/128", "via": "fe80::1%c"}]}`)
	status, err := newBench(t, nil).Change(parse(t, sloppy))
	if err != nil || !reflect.DeepEqual(status.Settings, want) {
		t.Errorf("got %+v (%v)", status.Settings, err)
	}
}

func TestRefusalsNameThePartAtFault(t *testing.T) {
	interfaces := func(list string) string { return `{"interfaces": [` + list + `]}` }
	address := func(text string) string { return interfaces(`{"name": "a", "addresses": ["` + text + `"]}`) }
	route := func(to, via string) string {
		return `{"interfaces": [{"name": "x", "bond": {"ports": ["a", "b", "c"]}, "addresses": ["192.0.2.7/24"]}],
			"routes": [{"to": "` + to + `", "via": "` + via + `"}]}`
	}
	const bond, vlan = `{"name": "x", "bond": {"ports": ["a"]}}, `, `{"name": "v", "vlan": {"parent": "a", "id": 7}}`
	b := newBench(t, nil)
	for _, c := range []struct{ settings, field, words string }{
		{`{"hostname": "two words"}`, "hostname", "not a host's name"},
		{`{"hostname": "` + strings.Repeat("long.", 13) + `x"}`, "hostname", "at most 64"},
		{`{"dns": ["192.0.2.1", "dns.example.test"]}`, "dns[1]", "not an IP address"},
		{`{"dns": ["192.0.2.1,192.0.2.2,192.0.2.3,192.0.2.4"]}`, "dns", "at most 3"},
		{`{"ntp": ["192.0.2.256"]}`, "ntp[0]", "neither"},
		{`{"ntp": ["224.0.1.1"]}`, "ntp[0]", "cannot be a server's"},
		{interfaces(strings.Repeat(`{},`, maxInterfaces) + `{}`), "interfaces", "at most 64"},
		{interfaces(`{"name": "../all"}`), "interfaces[0].name", "not an interface's name"},
		{interfaces(`{"name": "all", "bond": {"ports": ["a"]}}`), "interfaces[0].name", "for itself"},
		{interfaces(`{"name": "a"}, {"name": "A"}`), "interfaces[1].name", "twice"},
		{interfaces(`{"name": "d"}`), "interfaces[0].name", "its ports are a, b, c"},
		{interfaces(`{"name": "b", "bond": {"ports": ["a"]}}`), "interfaces[0].name", "is a port"},
		{interfaces(`{"name": "a", "mtu": 1279}`), "interfaces[0].mtu", "from 1280 to 9216"},
		{interfaces(`{"name": "a", "serves": ["coffee"]}`), "interfaces[0].serves[0]", "data or management"},
		{address("192.0.2.7"), "interfaces[0].addresses[0]", "lacks the length"},
		{address("192.0.2.7/33"), "interfaces[0].addresses[0]", "not an address"},
		{address("192.0.2.7/255.0.255.0"), "interfaces[0].addresses[0]", "not an address"},
		{address("192.0.2.0/24"), "interfaces[0].addresses[0]", "first or last"},
		{address("192.0.2.255/24"), "interfaces[0].addresses[0]", "first or last"},
		{address("127.0.0.2/8"), "interfaces[0].addresses[0]", "cannot be"},
		{address("192.0.2.7/24,192.0.2.7/25"), "interfaces[0].addresses", "already has"},
		{interfaces(`{"name": "x", "bond": {"ports": []}}`), "interfaces[0].bond.ports", "at least one"},
		{interfaces(`{"name": "x", "bond": {"ports": ["d"]}}`), "interfaces[0].bond.ports", "no port d"},
		{interfaces(`{"name": "x", "bond": {"ports": ["x"]}}`), "interfaces[0].bond.ports", "made of ports"},
		{interfaces(`{"name": "x", "bond": {"ports": ["a"], "mode": "broadcast"}}`), "interfaces[0].bond.mode", "active-backup"},
		{interfaces(bond + `{"name": "a", "dhcp": true}`), "interfaces[0].bond.ports", "of its own"},
		{interfaces(bond + `{"name": "y", "bond": {"ports": ["a"]}}`), "interfaces[1].bond.ports", "already in x"},
		{interfaces(bond + vlan), "interfaces[1].vlan.parent", "on the bond"},
		{interfaces(vlan + `, {"name": "w", "vlan": {"parent": "v", "id": 8}}`), "interfaces[1].vlan.parent", "is a VLAN"},
		{interfaces(vlan + `, {"name": "w", "vlan": {"parent": "a", "id": 7}}`), "interfaces[1].vlan.id", "already VLAN 7"},
		{interfaces(`{"name": "v", "vlan": {"parent": "a", "id": 4095}}`), "interfaces[0].vlan.id", "1 to 4094"},
		{interfaces(`{"name": "v", "vlan": {"parent": "a", "id": 7}, "mtu": 9000}`), "interfaces[0].mtu", "of its parent"},
		{interfaces(`{"name": "v", "vlan": {"parent": "a", "id": 7}, "bond": {}}`), "interfaces[0].vlan", "both"},
		{interfaces(`{"name": "x", "bond": {"ports": ["a", "b"]}}, {"name": "c", "dhcp": true, "serves": ["data"]}`), "interfaces", "management"},
		{route("everywhere", "192.0.2.1"), "routes[0].to", "neither a network"},
		{route("2001:db8::/32", "192.0.2.1"), "routes[0].to", "both be IPv4"},
		{route("default", "fe80::1"), "routes[0].via", "needs its interface"},
		{route("default", "192.0.2.7"), "routes[0].via", "own address"},
		{route("default", "198.51.100.1"), "routes[0].via", "no interface"},
	} {
		_, err := b.Change(parse(t, c.settings))
		refused, ok := errors.AsType[*refusal.Error](err)
		if !ok || refused.Cause != refusal.Invalid || refused.Field != c.field || !strings.Contains(refused.Message, c.words) {
			t.Errorf("%s: got %#v, want %s: ...%s...", c.settings, err, c.field, c.words)
		}
	}
	if status, _ := b.Status(); !status.UndoAt.IsZero() {
		t.Error("a refused change is on trial")
	}
}

func TestSettingsFromAnotherServer(t *testing.T) {
	const moved = `{"interfaces": [{"name": "x", "bond": {"ports": ["a", "gone1"]}}, {"name": "y", "bond": {"ports": ["gone2"]}},
		{"name": "xv", "vlan": {"parent": "x", "id": 7}, "dhcp": true}, {"name": "yv", "vlan": {"parent": "y", "id": 7}, "dhcp": true}]}`
	p := makePlan(parse(t, moved), []string{"a", "b"})
	var got []string
	for _, one := range p.interfaces {
		got = append(got, fmt.Sprint(one.Name, " ", one.Bond, one.DHCP))
	}
	if want := []string{"b <nil> true", "x &{[a] } false", "xv <nil> true"}; !slices.Equal(got, want) || len(p.problems) != 2 {
		t.Errorf("the plan is %q, with the problems %q", got, p.problems)
	}
	// They can be mended one step at a time.
	_, err := newBench(t, storeOf(t, 1, moved)).Change(parse(t, moved))
	must(t, err)
}

func FuzzSettings(f *testing.F) {
	f.Add(sloppy, "a,b,c")
	f.Add(sloppy, "bond0")
	f.Fuzz(func(t *testing.T, text, portList string) {
		var typed machine.NetworkSettings
		if json.Unmarshal([]byte(text), &typed) != nil {
			return
		}
		s, err := tidy(typed)
		if err != nil {
			if refusal, ok := errors.AsType[*refusal.Error](err); !ok || refusal.Field == "" || strings.ContainsAny(refusal.Message, "\n\x1b") {
				t.Fatalf("refused with %#v", err)
			}
			return
		}
		if again, err := tidy(s); err != nil || !reflect.DeepEqual(again, s) {
			t.Fatalf("%+v is not tidy: %+v (%v)", s, again, err)
		}
		ports := appendNew(nil, strings.Split(portList, ",")...)
		_ = checkFit(s, machine.NetworkSettings{}, ports)
		if p := makePlan(s, ports); !slices.ContainsFunc(p.interfaces, manages) {
			t.Fatalf("with the ports %q there is no way in: %+v", ports, p)
		}
	})
}
