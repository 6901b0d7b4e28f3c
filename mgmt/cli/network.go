package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/mgmt/api"
)

type networkCommands struct {
	Show    networkShow    `cmd:"" default:"1" help:"Show links, addresses and routes."`
	Set     networkSet     `cmd:"" help:"Change a port, or make or change a bond or a VLAN."`
	Remove  networkRemove  `cmd:"" help:"Remove a bond or a VLAN, or return a port to DHCP."`
	Route   routeCommands  `cmd:"" help:"Static routes."`
	Options networkOptions `cmd:"" help:"Set the host name, name servers and time servers."`
	Apply   networkApply   `cmd:"" help:"Replace all the settings with those in a JSON file."`
	Confirm networkConfirm `cmd:"" help:"Keep a change. Without this it is undone after a minute."`
	Undo    networkUndo    `cmd:"" help:"Undo an unconfirmed change now."`
}

var linkTable = table[machine.Link]{
	header: []string{"NAME", "KIND", "LINK", "MTU", "MAC", "SERVES", "ADDRESSES"},
	row: func(l machine.Link) []string {
		state := "down"
		if l.Up && l.SpeedMbps > 0 {
			state = fmt.Sprint(l.SpeedMbps, " Mbit/s")
		} else if l.Up {
			state = "up"
		}
		if l.MemberOf != "" {
			l.Kind += " of " + l.MemberOf
		}
		return []string{l.Name, l.Kind, state, fmt.Sprint(l.MTU), l.MAC, strings.Trim(fmt.Sprint(l.Serves), "[]"), strings.Join(l.Addresses, " ")}
	},
	empty: "The machine has no network port that the firmware can drive.",
}

func describeNetwork(s *Session, n machine.NetworkStatus) {
	linkTable.print(s, n.Links...)
	s.say("")
	rows := [][]string{{"Host name", n.Settings.Hostname}}
	for _, r := range n.Routes {
		rows = append(rows, []string{"Route", r.To + " via " + r.Via})
	}
	rows = append(rows, []string{"DNS", strings.Join(n.DNS, " ")}, []string{"Time", localTime(n.Clock.Now)}, []string{"Time server", n.Clock.Server})
	for _, problem := range n.Problems {
		rows = append(rows, []string{"Problem", problem})
	}
	if s.columns(rows); !n.UndoAt.IsZero() {
		s.say("")
		describeChange(s, n)
	}
}

func describeChange(s *Session, n machine.NetworkStatus) {
	s.say("The change will be undone in %v, unless you run: basalt network confirm", n.UndoAt.Sub(n.Clock.Now).Round(time.Second))
	s.say("If the array's address has changed, give that command the new one with --url.")
}

// editNetwork changes the settings in force, which may themselves be waiting to be confirmed.
func (s *Session) editNetwork(edit func(machine.NetworkSettings) (machine.NetworkSettings, error)) error {
	status, err := call[machine.NetworkStatus](s, http.MethodGet, "/network", nil)
	if err != nil {
		return err
	}
	settings, err := edit(status.Settings)
	if err != nil {
		return err
	}
	return s.changeNetwork(settings)
}

// changeNetwork returns once the change is in effect, or a script could confirm a wrong address over the old one.
func (s *Session) changeNetwork(settings any) error {
	err := show(s, http.MethodPut, "/network", settings, describeChange)
	if err == nil {
		time.Sleep(2 * machine.ChangeDelay)
	}
	return err
}

type networkShow struct{}

func (networkShow) Run(s *Session) error {
	return show(s, http.MethodGet, "/network", nil, describeNetwork)
}

type interfaceName struct {
	Interface string `arg:"" help:"The name of a port, a bond or a VLAN."`
}

type networkSet struct {
	interfaceName
	DHCP      *bool          `negatable:"" help:"Take an address by DHCP. Giving --address turns it off, unless this is given too."`
	Addresses []string       `name:"address" placeholder:"ADDRESS/LENGTH" help:"A static address. May be repeated, and replaces those it has."`
	Gateway   string         `placeholder:"ADDRESS" help:"Also set the default route."`
	MTU       *int           `placeholder:"BYTES"`
	Serves    []machine.Role `placeholder:"data,management" help:"What its addresses answer."`
	Bond      []string       `placeholder:"PORT" help:"Make it a bond of these ports."`
	BondMode  string         `placeholder:"MODE" help:"active-backup (the default), 802.3ad or balance-xor."`
	VLAN      string         `placeholder:"PARENT.ID" help:"Make it a VLAN, such as bond0.100."`
}

func (c networkSet) Run(s *Session) error {
	return s.editNetwork(func(settings machine.NetworkSettings) (machine.NetworkSettings, error) {
		i, mentioned := settings.Interface(c.Interface)
		if err := c.shape(&i); err != nil {
			return settings, err
		}
		if !mentioned && (i.Bond != nil || i.VLAN != nil) {
			i.DHCP = false
		}
		c.address(&i)
		if c.Gateway != "" {
			settings = settings.WithRoute(machine.Route{To: machine.DefaultRoute, Via: c.Gateway})
		}
		return settings.WithInterface(i), nil
	})
}

func (c networkSet) shape(i *machine.Interface) error {
	if i.Bond == nil && (c.Bond != nil || c.BondMode != "") {
		i.Bond = &machine.Bond{Ports: []string{}}
	}
	if c.Bond != nil {
		i.Bond.Ports = c.Bond
	}
	if c.BondMode != "" {
		i.Bond.Mode = c.BondMode
	}
	if c.VLAN != "" {
		dot := strings.LastIndex(c.VLAN, ".")
		id, err := strconv.Atoi(c.VLAN[dot+1:])
		if dot < 0 || err != nil {
			return fmt.Errorf("--vlan takes a parent and a tag, such as bond0.100, not %.40q", c.VLAN)
		}
		i.VLAN = &machine.VLAN{Parent: c.VLAN[:dot], ID: id}
	}
	if c.MTU != nil {
		i.MTU = *c.MTU
	}
	return nil
}

func (c networkSet) address(i *machine.Interface) {
	if c.Addresses != nil {
		i.DHCP, i.Addresses = false, c.Addresses
	}
	if c.DHCP != nil {
		i.DHCP = *c.DHCP
	}
	if c.Serves != nil {
		i.Serves = c.Serves
	}
}

type networkRemove struct{ interfaceName }

func (c networkRemove) Run(s *Session) error {
	return s.editNetwork(func(settings machine.NetworkSettings) (machine.NetworkSettings, error) {
		return settings.WithoutInterface(c.Interface)
	})
}

type routeCommands struct {
	Add    routeAdd    `cmd:"" help:"Add a route, or change its gateway."`
	Remove routeRemove `cmd:"" help:"Remove a route."`
}

type routeRemove struct {
	To string `arg:"" help:"A network, such as 198.51.100.0/24, or default."`
}

func (c routeRemove) Run(s *Session) error {
	return s.editNetwork(func(settings machine.NetworkSettings) (machine.NetworkSettings, error) {
		return settings.WithoutRoute(c.To)
	})
}

type routeAdd struct {
	routeRemove
	Via string `arg:"" help:"The gateway's address."`
}

func (c routeAdd) Run(s *Session) error {
	return s.editNetwork(func(settings machine.NetworkSettings) (machine.NetworkSettings, error) {
		return settings.WithRoute(machine.Route{To: c.To, Via: c.Via}), nil
	})
}

type networkOptions struct {
	Hostname *string `placeholder:"NAME"`
	DNS      *string `placeholder:"ADDRESS,..." help:"Name servers. An empty list means those from DHCP."`
	NTP      *string `placeholder:"SERVER,..." help:"Time servers. An empty list means those from DHCP."`
}

func (c networkOptions) Run(s *Session) error {
	split := func(list string) []string { return strings.Fields(strings.ReplaceAll(list, ",", " ")) }
	return s.editNetwork(func(settings machine.NetworkSettings) (machine.NetworkSettings, error) {
		if c.Hostname != nil {
			settings.Hostname = *c.Hostname
		}
		if c.DNS != nil {
			settings.DNS = split(*c.DNS)
		}
		if c.NTP != nil {
			settings.NTP = split(*c.NTP)
		}
		return settings, nil
	})
}

type networkApply struct {
	File string `arg:"" help:"What basalt network show --json has under \"settings\"."`
}

func (c networkApply) Run(s *Session) error {
	text, err := textfile.Read(c.File, api.MaxBody)
	if err != nil {
		return err
	}
	if err := json.Unmarshal([]byte(text), new(map[string]any)); err != nil {
		return fmt.Errorf("%s is not a JSON object: %w", c.File, err)
	}
	return s.changeNetwork(json.RawMessage(text))
}

type networkConfirm struct{}

func (networkConfirm) Run(s *Session) error {
	return show(s, http.MethodPost, "/network/confirm", nil, describeNetwork)
}

type networkUndo struct{}

func (networkUndo) Run(s *Session) error {
	return show(s, http.MethodPost, "/network/undo", nil, func(s *Session, _ machine.NetworkStatus) { s.say("The change is undone.") })
}
