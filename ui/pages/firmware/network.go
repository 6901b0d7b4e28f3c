package firmware

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

const (
	NetworkPath = "/network"
	changeLead  = "The change is undone after a minute unless you confirm it. If it moves the address of this page, sign in at the new one to do so."
)

func networkStatus(v *site.Visit) (machine.NetworkStatus, error) {
	if v.Machine == nil {
		return machine.NetworkStatus{}, machine.ErrNotFirmware
	}
	return v.Machine.Network.Status()
}

func NetworkPage(v *site.Visit) error {
	status, err := networkStatus(v)
	if err != nil {
		return err
	}
	mentioned := map[string]bool{}
	for _, i := range status.Settings.Interfaces {
		mentioned[i.Name] = true
	}
	return v.Show("network", "Network", struct {
		machine.NetworkStatus
		Left      time.Duration
		Mentioned map[string]bool
	}{status, status.UndoAt.Sub(status.Clock.Now).Round(time.Second), mentioned})
}

// networkForm completes a form whose fields edit makes into new settings.
func networkForm(v *site.Visit, f *form.Form, edit func() (machine.NetworkSettings, error)) (*form.Form, error) {
	f.Lead, f.Submit, f.Back = changeLead, cmp.Or(f.Submit, "Try it"), NetworkPath
	f.Run = func() error {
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

func EditInterfaceForm(v *site.Visit) (*form.Form, error) {
	status, err := networkStatus(v)
	if err != nil {
		return nil, err
	}
	i, mentioned := status.Settings.Interface(v.Name())
	if !mentioned && !slices.Contains(linkNames(status, "port"), i.Name) {
		return nil, site.ErrNoPage
	}
	return interfaceForm(v, "Edit "+i.Name, status, i)
}

func newInterfaceForm(title string, blank func() machine.Interface) func(*site.Visit) (*form.Form, error) {
	return func(v *site.Visit) (*form.Form, error) {
		status, err := networkStatus(v)
		if err != nil {
			return nil, err
		}
		return interfaceForm(v, title, status, blank())
	}
}

var (
	NewBondForm = newInterfaceForm("New bond", func() machine.Interface { return machine.Interface{Bond: &machine.Bond{}} })
	NewVLANForm = newInterfaceForm("New VLAN", func() machine.Interface { return machine.Interface{VLAN: &machine.VLAN{}} })
)

func numberOrBlank(n int) string {
	if n == 0 {
		return ""
	}
	return strconv.Itoa(n)
}

// interfaceForm asks for a name if the interface has none yet.
func interfaceForm(v *site.Visit, title string, status machine.NetworkStatus, i machine.Interface) (*form.Form, error) {
	f, name := &form.Form{Title: title}, form.NameField("", "storage")
	if i.Name == "" {
		f.Fields = append(f.Fields, name)
	}
	shape, reshape := shapeFields(status, i)
	roles := []string{string(machine.Data), string(machine.Management)}
	serves := &form.Field{Name: "serves", Label: "Serves", Kind: form.SeveralKind, Options: form.Choices(roles, roles...), Hint: "Data is volumes and caches. Management is these pages and the API."}
	for at, role := range roles {
		serves.Options[at].Chosen = len(i.Serves) == 0 || slices.Contains(i.Serves, machine.Role(role))
	}
	dhcp := form.CheckField("dhcp", "Take an address by DHCP", "", i.DHCP)
	addresses := &form.Field{Name: "addresses", Label: "Static addresses", Kind: form.LinesKind, Optional: true, Value: strings.Join(i.Addresses, "\n"), Hint: "One to a line, such as `192.0.2.7/24` or `2001:db8::7/64`."}
	mtu := &form.Field{Name: "mtu", Label: "MTU", Kind: form.NumberKind, Optional: true, Value: numberOrBlank(i.MTU), Example: "1500"}
	f.Fields = append(append(f.Fields, shape...), dhcp, addresses, mtu, serves)
	return networkForm(v, f, func() (machine.NetworkSettings, error) {
		if _, taken := status.Settings.Interface(name.Value); taken {
			return status.Settings, form.Invalid("name", "there is already an interface %q", name.Value)
		}
		next := machine.Interface{Name: cmp.Or(i.Name, name.Value), DHCP: dhcp.On(), Addresses: addresses.List(), MTU: *mtu.Whole()}
		for _, role := range serves.Chosen() {
			next.Serves = append(next.Serves, machine.Role(role))
		}
		reshape(&next)
		return status.Settings.WithInterface(next), nil
	})
}

// shapeFields are those that only a bond or a VLAN has.
func shapeFields(status machine.NetworkStatus, i machine.Interface) (_ []*form.Field, fill func(*machine.Interface)) {
	switch {
	case i.Bond != nil:
		ports := &form.Field{Name: "ports", Label: "Ports", Kind: form.SeveralKind, Options: form.Choices(linkNames(status, "port"), i.Bond.Ports...)}
		mode := &form.Field{Name: "mode", Label: "Mode", Kind: form.SelectKind, Value: i.Bond.Mode, Options: form.Choices([]string{"active-backup", "802.3ad", "balance-xor"}), Hint: "All but `active-backup` need the switch set to match."}
		return []*form.Field{ports, mode}, func(i *machine.Interface) { i.Bond = &machine.Bond{Ports: ports.Chosen(), Mode: mode.Value} }
	case i.VLAN != nil:
		parent := &form.Field{Name: "parent", Label: "On", Kind: form.SelectKind, Value: i.VLAN.Parent, Options: form.Choices(linkNames(status, "port", "bond"))}
		id := &form.Field{Name: "id", Label: "Tag", Kind: form.NumberKind, Value: numberOrBlank(i.VLAN.ID), Example: "100"}
		return []*form.Field{parent, id}, func(i *machine.Interface) { i.VLAN = &machine.VLAN{Parent: parent.Value, ID: *id.Whole()} }
	}
	return nil, func(*machine.Interface) {}
}

func RemoveInterfaceForm(v *site.Visit) (*form.Form, error) {
	status, err := networkStatus(v)
	if err != nil {
		return nil, err
	}
	return networkForm(v, &form.Form{Title: "Remove the settings of " + v.Name() + "?", Submit: "Remove", Danger: true},
		func() (machine.NetworkSettings, error) { return status.Settings.WithoutInterface(v.Name()) })
}

func NetworkOptionsForm(v *site.Visit) (*form.Form, error) {
	status, err := networkStatus(v)
	if err != nil {
		return nil, err
	}
	s := status.Settings
	var lines []string
	for _, r := range s.Routes {
		lines = append(lines, r.To+" via "+r.Via)
	}
	hostname := &form.Field{Name: "hostname", Label: "Host name", Optional: true, Value: s.Hostname, Example: "basalt"}
	routes := &form.Field{Name: "routes", Label: "Routes", Kind: form.LinesKind, Optional: true, Value: strings.Join(lines, "\n"), Hint: "One to a line, such as `default via 192.0.2.1` or `198.51.100.0/24 via 192.0.2.9`."}
	dns := &form.Field{Name: "dns", Label: "Name servers", Optional: true, Value: strings.Join(s.DNS, ", "), Hint: "Without any, those from DHCP are used."}
	ntp := &form.Field{Name: "ntp", Label: "Time servers", Optional: true, Value: strings.Join(s.NTP, ", "), Hint: "Without any, those from DHCP are used."}
	return networkForm(v, &form.Form{Title: "Routes, names and time", Fields: []*form.Field{hostname, routes, dns, ntp}}, func() (_ machine.NetworkSettings, err error) {
		s.Hostname, s.DNS, s.NTP = hostname.Value, dns.List(), ntp.List()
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
			return nil, form.Invalid("routes", "a route is a destination and a gateway, not %.80q", strings.TrimSpace(line))
		}
	}
	return routes, nil
}

func ConfirmNetworkForm(v *site.Visit) (*form.Form, error) {
	return machineForm(v, &form.Form{
		Title: "Keep the change?", Submit: "Keep it", Back: NetworkPath, Done: "The network's settings are saved.",
		Run: func() error { return form.Only(v.Machine.Network.Confirm()) },
	})
}

func UndoNetworkForm(v *site.Visit) (*form.Form, error) {
	return machineForm(v, form.Question("Undo the change?", "The network goes back to the settings that were last confirmed.", "Undo",
		NetworkPath, "The change is undone.", func() error { return form.Only(v.Machine.Network.Undo()) }))
}
