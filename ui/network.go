package ui

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	networkPath = "/network"
	changeLead  = "The change is undone after a minute unless you confirm it. If it moves the address of this page, sign in at the new one to do so."
)

func (v *visit) network() (machine.NetworkStatus, error) {
	if v.Machine == nil {
		return machine.NetworkStatus{}, machine.ErrNotFirmware
	}
	return v.Machine.Network.Status()
}

func networkPage(v *visit) error {
	status, err := v.network()
	if err != nil {
		return err
	}
	mentioned := map[string]bool{}
	for _, i := range status.Settings.Interfaces {
		mentioned[i.Name] = true
	}
	return v.show("network", "Network", struct {
		machine.NetworkStatus
		Left      time.Duration
		Mentioned map[string]bool
	}{status, status.UndoAt.Sub(status.Clock.Now).Round(time.Second), mentioned})
}

// networkForm completes a form whose fields edit makes into new settings.
func (v *visit) networkForm(f *form, edit func() (machine.NetworkSettings, error)) (*form, error) {
	f.Lead, f.Submit, f.Back = changeLead, cmp.Or(f.Submit, "Try it"), networkPath
	f.run = func() error {
		settings, err := edit()
		if err == nil {
			_, err = v.Machine.Network.Change(settings)
		}
		return blameLeaf(err)
	}
	return f, nil
}

// blameLeaf makes "mtu" of "interfaces[2].mtu": a form shows one part of the settings.
func blameLeaf(err error) error {
	refused, ok := errors.AsType[*refusal.Error](err)
	if !ok {
		return err
	}
	leaf, _, _ := strings.Cut(refused.Field[strings.LastIndex(refused.Field, ".")+1:], "[")
	return &refusal.Error{Cause: refused.Cause, Field: leaf, Message: refused.Message}
}

func linkNames(status machine.NetworkStatus, kinds ...string) (names []string) {
	for _, link := range status.Links {
		if slices.Contains(kinds, link.Kind) {
			names = append(names, link.Name)
		}
	}
	return names
}

func editInterfaceForm(v *visit) (*form, error) {
	status, err := v.network()
	if err != nil {
		return nil, err
	}
	i, mentioned := status.Settings.Interface(v.name())
	if !mentioned && !slices.Contains(linkNames(status, "port"), i.Name) {
		return nil, errNoPage
	}
	return v.interfaceForm("Edit "+i.Name, status, i)
}

func newInterfaceForm(title string, blank func() machine.Interface) func(*visit) (*form, error) {
	return func(v *visit) (*form, error) {
		status, err := v.network()
		if err != nil {
			return nil, err
		}
		return v.interfaceForm(title, status, blank())
	}
}

var (
	newBondForm = newInterfaceForm("New bond", func() machine.Interface { return machine.Interface{Bond: &machine.Bond{}} })
	newVLANForm = newInterfaceForm("New VLAN", func() machine.Interface { return machine.Interface{VLAN: &machine.VLAN{}} })
)

func numberOrBlank(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// interfaceForm asks for a name if the interface has none yet.
func (v *visit) interfaceForm(title string, status machine.NetworkStatus, i machine.Interface) (*form, error) {
	f, name := &form{Title: title}, nameField("", "storage")
	if i.Name == "" {
		f.Fields = append(f.Fields, name)
	}
	shape, reshape := shapeFields(status, i)
	roles := []string{string(machine.Data), string(machine.Management)}
	serves := &field{Name: "serves", Label: "Serves", Kind: severalKind, Options: choices(roles, roles...), Hint: "Data is volumes and caches. Management is these pages and the API."}
	for at, role := range roles {
		serves.Options[at].Chosen = len(i.Serves) == 0 || slices.Contains(i.Serves, machine.Role(role))
	}
	dhcp := checkField("dhcp", "Take an address by DHCP", "", i.DHCP)
	addresses := &field{Name: "addresses", Label: "Static addresses", Kind: linesKind, Optional: true, Value: strings.Join(i.Addresses, "\n"), Hint: "One to a line, such as `192.0.2.7/24` or `2001:db8::7/64`."}
	mtu := &field{Name: "mtu", Label: "MTU", Kind: numberKind, Optional: true, Value: numberOrBlank(i.MTU), Example: "1500"}
	f.Fields = append(append(f.Fields, shape...), dhcp, addresses, mtu, serves)
	return v.networkForm(f, func() (machine.NetworkSettings, error) {
		if _, taken := status.Settings.Interface(name.Value); taken {
			return status.Settings, invalid("name", "there is already an interface %q", name.Value)
		}
		next := machine.Interface{Name: cmp.Or(i.Name, name.Value), DHCP: dhcp.on(), Addresses: addresses.list(), MTU: *mtu.whole()}
		for _, role := range serves.chosen() {
			next.Serves = append(next.Serves, machine.Role(role))
		}
		reshape(&next)
		return status.Settings.WithInterface(next), nil
	})
}

// shapeFields are those that only a bond or a VLAN has.
func shapeFields(status machine.NetworkStatus, i machine.Interface) (_ []*field, fill func(*machine.Interface)) {
	switch {
	case i.Bond != nil:
		ports := &field{Name: "ports", Label: "Ports", Kind: severalKind, Options: choices(linkNames(status, "port"), i.Bond.Ports...)}
		mode := &field{Name: "mode", Label: "Mode", Kind: selectKind, Value: i.Bond.Mode, Options: choices([]string{"active-backup", "802.3ad", "balance-xor"}), Hint: "All but `active-backup` need the switch set to match."}
		return []*field{ports, mode}, func(i *machine.Interface) { i.Bond = &machine.Bond{Ports: ports.chosen(), Mode: mode.Value} }
	case i.VLAN != nil:
		parent := &field{Name: "parent", Label: "On", Kind: selectKind, Value: i.VLAN.Parent, Options: choices(linkNames(status, "port", "bond"))}
		id := &field{Name: "id", Label: "Tag", Kind: numberKind, Value: numberOrBlank(i.VLAN.ID), Example: "100"}
		return []*field{parent, id}, func(i *machine.Interface) { i.VLAN = &machine.VLAN{Parent: parent.Value, ID: *id.whole()} }
	}
	return nil, func(*machine.Interface) {}
}

func removeInterfaceForm(v *visit) (*form, error) {
	status, err := v.network()
	if err != nil {
		return nil, err
	}
	return v.networkForm(&form{Title: "Remove the settings of " + v.name() + "?", Submit: "Remove", Danger: true},
		func() (machine.NetworkSettings, error) { return status.Settings.WithoutInterface(v.name()) })
}

func networkOptionsForm(v *visit) (*form, error) {
	status, err := v.network()
	if err != nil {
		return nil, err
	}
	s := status.Settings
	var lines []string
	for _, r := range s.Routes {
		lines = append(lines, r.To+" via "+r.Via)
	}
	hostname := &field{Name: "hostname", Label: "Host name", Optional: true, Value: s.Hostname, Example: "basalt"}
	routes := &field{Name: "routes", Label: "Routes", Kind: linesKind, Optional: true, Value: strings.Join(lines, "\n"), Hint: "One to a line, such as `default via 192.0.2.1` or `198.51.100.0/24 via 192.0.2.9`."}
	dns := &field{Name: "dns", Label: "Name servers", Optional: true, Value: strings.Join(s.DNS, ", "), Hint: "Without any, those from DHCP are used."}
	ntp := &field{Name: "ntp", Label: "Time servers", Optional: true, Value: strings.Join(s.NTP, ", "), Hint: "Without any, those from DHCP are used."}
	return v.networkForm(&form{Title: "Routes, names and time", Fields: []*field{hostname, routes, dns, ntp}}, func() (_ machine.NetworkSettings, err error) {
		s.Hostname, s.DNS, s.NTP = hostname.Value, dns.list(), ntp.list()
		s.Routes, err = parseRoutes(routes.Value)
		return s, err
	})
}

func parseRoutes(text string) (routes []machine.Route, _ error) {
	for line := range strings.Lines(text) {
		switch words := slices.DeleteFunc(strings.Fields(line), func(word string) bool { return strings.EqualFold(word, "via") }); len(words) {
		case 0:
		case 2:
			routes = append(routes, machine.Route{To: words[0], Via: words[1]})
		default:
			return nil, invalid("routes", "a route is a destination and a gateway, not %.80q", strings.TrimSpace(line))
		}
	}
	return routes, nil
}

func confirmNetworkForm(v *visit) (*form, error) {
	return v.machineForm(&form{
		Title: "Keep the change?", Submit: "Keep it", Back: networkPath, done: "The network's settings are saved.",
		run: func() error { return only(v.Machine.Network.Confirm()) },
	})
}

func undoNetworkForm(v *visit) (*form, error) {
	return v.machineForm(question("Undo the change?", "The network goes back to the settings that were last confirmed.", "Undo",
		networkPath, "The change is undone.", func() error { return only(v.Machine.Network.Undo()) }))
}
