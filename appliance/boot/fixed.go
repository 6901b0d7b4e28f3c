package boot

import (
	"net"
	"net/netip"

	"github.com/basalt-storage/basalt/controller/machine"
)

// fixedNetwork reports the addresses of a network that has no settings.
type fixedNetwork struct{ machine.Network }

func (fixedNetwork) Serves(netip.Addr, machine.Role) bool { return true }
func (fixedNetwork) Attach(machine.Store)                 {}

func (fixedNetwork) Status() (machine.NetworkStatus, error) {
	addresses, err := net.InterfaceAddrs()
	link := machine.Link{Serves: []machine.Role{machine.Data, machine.Management}}
	for _, address := range addresses {
		link.Addresses = append(link.Addresses, address.String())
	}
	return machine.NetworkStatus{Links: []machine.Link{link}}, err
}

// fixedFirmware has no slots.
type fixedFirmware struct{ machine.Firmware }

func (fixedFirmware) Status() machine.FirmwareStatus { return machine.FirmwareStatus{} }

func withFixedParts(m *machine.Machine) *machine.Machine {
	if m.Network == nil {
		m.Network = fixedNetwork{}
	}
	if m.Firmware == nil {
		m.Firmware = fixedFirmware{}
	}
	return m
}
