// Package machinetest is a machine for the tests of what manages one. It only remembers what it is told.
package machinetest

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// A Fake has ports enp1s0 and enp2s0, and refuses an MTU below 576 and a bundle that starts with a zero.
type Fake struct {
	Settings, Confirmed machine.NetworkSettings
	Bundle              []byte
	Power               []string
	pending             bool
}

// New returns a Fake with nothing set.
func New() *Fake { return &Fake{} }

// Machine returns the Fake in all its parts.
func (f *Fake) Machine() *machine.Machine {
	return &machine.Machine{Network: network{f}, Firmware: firmware{f}, Power: power{f}}
}

type (
	network  struct{ *Fake }
	firmware struct{ *Fake }
	power    struct{ *Fake }
)

func (n network) Status() (machine.NetworkStatus, error) {
	both := []machine.Role{machine.Data, machine.Management}
	status := machine.NetworkStatus{Settings: n.Settings, Clock: machine.Clock{Now: time.Now()}, Links: []machine.Link{
		{Name: "enp1s0", Kind: "port", MAC: "02:00:00:00:00:01", MTU: 1500, Serves: both},
		{Name: "enp2s0", Kind: "port", MAC: "02:00:00:00:00:02", MTU: 1500, Serves: both, Up: true, Addresses: []string{"fe80::2/64", "192.0.2.2/24"}},
	}}
	if n.pending {
		status.UndoAt = status.Clock.Now.Add(machine.ConfirmWithin)
	}
	return status, nil
}

func (n network) Change(settings machine.NetworkSettings) (machine.NetworkStatus, error) {
	for at, i := range settings.Interfaces {
		if i.MTU != 0 && i.MTU < 576 {
			return machine.NetworkStatus{}, &refusal.Error{Cause: refusal.Invalid, Field: fmt.Sprintf("interfaces[%d].mtu", at), Message: "too small"}
		}
	}
	n.Settings, n.pending = settings, true
	return n.Status()
}

func (n network) Confirm() (machine.NetworkStatus, error) {
	n.Confirmed, n.pending = n.Settings, false
	return n.Status()
}

func (n network) Undo() (machine.NetworkStatus, error) {
	n.Settings, n.pending = n.Confirmed, false
	return n.Status()
}

func (network) Serves(netip.Addr, machine.Role) bool { return true }
func (network) Attach(machine.Store)                 {}

func (f firmware) Status() machine.FirmwareStatus {
	if f.Bundle != nil {
		return machine.FirmwareStatus{Version: "v1", State: "staged", OtherVersion: "v2"}
	}
	return machine.FirmwareStatus{Version: "v1", State: "confirmed"}
}

func (f firmware) Install(bundle io.Reader) (_ machine.FirmwareStatus, err error) {
	first := make([]byte, 1)
	if _, _ = io.ReadFull(bundle, first); first[0] == 0 {
		return f.Status(), &refusal.Error{Cause: refusal.Invalid, Message: "this is not a bundle"}
	}
	rest, err := io.ReadAll(bundle)
	f.Bundle = slices.Concat(first, rest)
	return f.Status(), err
}

func (p power) Reboot()   { p.Power = append(p.Power, "reboot") }
func (p power) ShutDown() { p.Power = append(p.Power, "shutdown") }
