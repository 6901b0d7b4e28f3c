package machine

import (
	"net/netip"
	"time"
)

const (
	// ChangeDelay lets the answer to a request leave before the request takes its address away.
	ChangeDelay = time.Second
	// ConfirmWithin is how long a change of the network lasts unless it is confirmed.
	ConfirmWithin = time.Minute
)

// A Role is a kind of traffic that an interface may serve.
type Role string

// The roles.
const (
	Data       Role = "data"
	Management Role = "management"
)

// Network is the machine's ports and addresses.
type Network interface {
	Status() (NetworkStatus, error)
	// Change puts settings in force for ConfirmWithin, and then undoes them unless they have been
	// confirmed. A further change meanwhile starts the time again, and is undone with the first.
	// Addresses change a moment after it returns, so that the answer gets out.
	Change(NetworkSettings) (NetworkStatus, error)
	// Confirm keeps the settings in force, across reboots too.
	Confirm() (NetworkStatus, error)
	// Undo goes back to the confirmed settings without waiting.
	Undo() (NetworkStatus, error)

	// Serves reports whether a connection to one of the machine's addresses may be served in a role.
	Serves(local netip.Addr, role Role) bool
	// Attach offers the array's copy of the settings, once the array is up. The later copy wins.
	Attach(array Store)
}

// NetworkSettings are the administrator's choices. A port that they do not mention takes an
// address by DHCP, and serves both roles.
type NetworkSettings struct {
	Hostname   string      `json:"hostname,omitempty"`
	Interfaces []Interface `json:"interfaces,omitempty"`
	Routes     []Route     `json:"routes,omitempty"`
	DNS        []string    `json:"dns,omitempty" doc:"Addresses of name servers. Without any, those from DHCP are used."`
	NTP        []string    `json:"ntp,omitempty" doc:"Time servers. Without any, those from DHCP are used."`
}

// An Interface is a port, a bond of ports or a VLAN.
type Interface struct {
	Name      string   `json:"name" doc:"A port's name, or one for the bond or VLAN."`
	Bond      *Bond    `json:"bond,omitempty"`
	VLAN      *VLAN    `json:"vlan,omitempty"`
	DHCP      bool     `json:"dhcp,omitempty"`
	Addresses []string `json:"addresses,omitempty" doc:"IPv4 or IPv6, with the length of the prefix: 192.0.2.7/24."`
	MTU       int      `json:"mtu,omitempty" doc:"The default is 1500."`
	Serves    []Role   `json:"serves,omitempty" enum:"data,management" doc:"What its addresses answer. The default is both."`
}

// A Bond joins ports into one interface.
type Bond struct {
	Ports []string `json:"ports"`
	Mode  string   `json:"mode,omitempty" enum:"active-backup,802.3ad,balance-xor" doc:"The default is active-backup."`
}

// A VLAN is the frames with one tag on a port or a bond.
type VLAN struct {
	Parent string `json:"parent"`
	ID     int    `json:"id"`
}

// A Route sends a network's traffic through a gateway.
type Route struct {
	To  string `json:"to" doc:"A network, such as 198.51.100.0/24, or \"default\"."`
	Via string `json:"via"`
}

// NetworkStatus is the settings in force, and what has come of them.
type NetworkStatus struct {
	Settings NetworkSettings `json:"settings"`
	UndoAt   time.Time       `json:"undo_at,omitzero" doc:"When the settings will be undone, if they are not yet confirmed."`
	Links    []Link          `json:"links"`
	Routes   []Route         `json:"routes" doc:"Those from DHCP too."`
	DNS      []string        `json:"dns" doc:"The name servers in use."`
	Clock    Clock           `json:"clock"`
	Problems []string        `json:"problems,omitempty" doc:"What could not be put into effect."`
}

// A Link is an interface as it is now.
type Link struct {
	Name      string   `json:"name"`
	Kind      string   `json:"kind" enum:"port,bond,vlan"`
	MAC       string   `json:"mac"`
	Up        bool     `json:"up" doc:"It has a carrier."`
	SpeedMbps int      `json:"speed_mbps,omitempty"`
	MTU       int      `json:"mtu"`
	MemberOf  string   `json:"member_of,omitempty" doc:"Its bond."`
	Addresses []string `json:"addresses"`
	Serves    []Role   `json:"serves" enum:"data,management"`
}

// Clock is the machine's time, and where it is from.
type Clock struct {
	Now    time.Time `json:"now"`
	Server string    `json:"server,omitempty" doc:"The time server that last answered."`
	SetAt  time.Time `json:"set_at,omitzero"`
}
