package network

import (
	"bytes"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
)

// bondCheckMillis is how often a bond looks at its ports' carriers.
const bondCheckMillis = 100

const (
	kindPort = "port"
	kindBond = "bond"
	kindVLAN = "vlan"
)

// devices are the kernel's links, as they were at one moment.
type devices []netlink.Link

func listDevices() (devices, error) { return dump(netlink.LinkList) }

// at returns nil if there is no such device.
func (all devices) at(index int) netlink.Link {
	for _, device := range all {
		if device.Attrs().Index == index {
			return device
		}
	}
	return nil
}

func (all devices) nameAt(index int) string {
	if device := all.at(index); device != nil {
		return device.Attrs().Name
	}
	return ""
}

// kind is empty for a device that is none of ours: one that is not Ethernet, or that a driver has
// put under another, as Hyper-V's does with a virtual function.
func (all devices) kind(device netlink.Link) string {
	master := all.at(device.Attrs().MasterIndex)
	switch {
	case device.Type() == kindBond || device.Type() == kindVLAN:
		return device.Type()
	case device.Attrs().EncapType == "ether" && (master == nil || master.Type() == kindBond):
		return kindPort
	}
	return ""
}

func (all devices) ports() (names []string) {
	for _, device := range all {
		if all.kind(device) == kindPort {
			names = append(names, device.Attrs().Name)
		}
	}
	slices.Sort(names)
	return names
}

func (k *kernel) ports() ([]string, error) {
	all, err := listDevices()
	return all.ports(), err
}

func hasCarrier(device netlink.Link) bool { return device.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 }

// shapeLinks makes the plan, and then the links that it calls for and no others.
func (p *pass) shapeLinks() (ok bool) {
	all, err := listDevices()
	if !p.try(err, "list the ports") {
		return false
	}
	for _, device := range all {
		if device.Attrs().Flags&net.FlagLoopback != 0 {
			p.raise(device)
		} else if all.kind(device) == kindPort {
			p.try(christen(device), "give %s a lasting name", device.Attrs().Name)
		}
	}
	planned := makePlan(p.settings, all.ports())
	p.interfaces, p.problems = planned.interfaces, append(p.problems, planned.problems...)
	// VLANs go before bonds, which would take them along.
	for _, kind := range []string{kindVLAN, kindBond, kindPort} {
		for _, device := range all {
			if all.kind(device) == kind {
				p.prune(all, device)
			}
		}
	}
	for _, one := range p.interfaces {
		p.shape(one)
	}
	return true
}

// prune deletes a bond or a VLAN that cannot become what is planned, and frees a port from a bond
// that it no longer belongs to.
func (p *pass) prune(all devices, device netlink.Link) {
	name := device.Attrs().Name
	one, _ := find(p.interfaces, name)
	var fits bool
	switch device := device.(type) {
	case *netlink.Vlan:
		fits = one.VLAN != nil && *one.VLAN == machine.VLAN{Parent: all.nameAt(device.ParentIndex), ID: device.VlanId}
	case *netlink.Bond:
		fits = one.Bond != nil && bondFits(all, device, *one.Bond)
	default:
		if master := all.nameAt(device.Attrs().MasterIndex); master != "" && master != bondOf(p.interfaces, name) {
			p.try(netlink.LinkSetNoMaster(device), "take %s out of %s", name, master)
		}
		return
	}
	if !fits {
		p.try(netlink.LinkDel(device), "remove %s", name)
	}
}

// A bond has the hardware address of its first port, and would keep it if that port left. Two
// interfaces would then share it, so such a bond is made anew.
func bondFits(all devices, bond *netlink.Bond, want machine.Bond) bool {
	for _, port := range all {
		member, ok := port.Attrs().Slave.(*netlink.BondSlave)
		if ok && bytes.Equal(member.PermHardwareAddr, bond.HardwareAddr) && !slices.Contains(want.Ports, port.Attrs().Name) {
			return false
		}
	}
	return bond.Mode == netlink.StringToBondMode(want.Mode) && bond.Miimon == bondCheckMillis
}

func (p *pass) shape(one machine.Interface) {
	device, err := netlink.LinkByName(one.Name)
	if err != nil && !isPort(one) {
		device, err = create(one)
	}
	if !p.try(err, "set up %s", one.Name) {
		return
	}
	if one.Bond != nil {
		for _, port := range one.Bond.Ports {
			p.try(enlist(port, device), "put %s into %s", port, one.Name)
		}
	}
	if device.Attrs().MTU != mtuOf(one) {
		p.try(netlink.LinkSetMTU(device, mtuOf(one)), "give %s an MTU of %d", one.Name, mtuOf(one))
	}
	p.heedRouters(device, one.DHCP)
	p.raise(device)
	p.links = append(p.links, &link{Interface: one, device: device})
}

func (p *pass) raise(device netlink.Link) {
	if device.Attrs().Flags&net.FlagUp == 0 {
		p.try(netlink.LinkSetUp(device), "bring %s up", device.Attrs().Name)
	}
}

func create(one machine.Interface) (netlink.Link, error) {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = one.Name
	var device netlink.Link
	if one.Bond != nil {
		bond := netlink.NewLinkBond(attrs)
		bond.Mode, bond.Miimon = netlink.StringToBondMode(one.Bond.Mode), bondCheckMillis
		// By TCP port too, so that one host's sessions spread over the links.
		bond.XmitHashPolicy = netlink.BOND_XMIT_HASH_POLICY_LAYER3_4
		device = bond
	} else {
		parent, err := netlink.LinkByName(one.VLAN.Parent)
		if err != nil {
			return nil, err
		}
		attrs.ParentIndex = parent.Attrs().Index
		device = &netlink.Vlan{LinkAttrs: attrs, VlanId: one.VLAN.ID}
	}
	if err := netlink.LinkAdd(device); err != nil {
		return nil, err
	}
	return netlink.LinkByName(one.Name)
}

// enlist puts a port into a bond, which takes only one that is down, and brings it up itself.
func enlist(name string, bond netlink.Link) error {
	port, err := netlink.LinkByName(name)
	if err != nil || port.Attrs().MasterIndex == bond.Attrs().Index {
		return err
	}
	if err := netlink.LinkSetDown(port); err != nil {
		return err
	}
	return netlink.LinkSetMaster(port, bond)
}
