package hardware

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A slot is a bay for a drive. Its name stays the same across reboots and while it is empty, so that
// the bay of a dead drive can still be lit.
type slot struct {
	name string
	// devices are the folders of those that are in it, or of the port that leads to it.
	devices []string
	light   light
}

// A light is a file of /sys, and what is written there. Reading an enclosure's sends it a command.
type light struct{ file, on, off string }

// state is nil if there is no such light.
func (l light) state() *bool {
	if l.file == "" {
		return nil
	}
	if now := attribute(l.file); now != "" {
		return new(now == l.on)
	}
	return nil
}

// SetLight turns the locate light of a slot on or off. Only root may.
func (m Machine) SetLight(slotName string, on bool) error {
	slots := m.slots()
	i := slices.IndexFunc(slots, func(s slot) bool { return s.name == slotName })
	if i < 0 {
		return errors.New("the kernel no longer shows that slot")
	}
	l := slots[i].light
	if l.state() == nil {
		return errors.New("the kernel offers no light for it")
	}
	value := l.off
	if on {
		value = l.on
	}
	return os.WriteFile(l.file, []byte(value), 0)
}

// slots has those with a number first, since a port with a light may be one of them too.
func (m Machine) slots() []slot {
	return slices.Concat(m.enclosureSlots(), m.pciSlots(), m.portsWithLights())
}

// slotOf returns a slot with no name if the kernel does not say where the disk is.
func (m Machine) slotOf(d disk) slot {
	own := d.devices()
	for _, s := range m.slots() {
		if slices.ContainsFunc(s.devices, func(device string) bool { return slices.Contains(own, device) }) {
			return s
		}
	}
	return slot{}
}

// devices returns a SCSI disk's own or, for NVMe, each PCI function and the port just above it. It goes no
// higher, since the slot of an adapter or a switch is not the drive's.
func (d disk) devices() []string {
	if !strings.HasPrefix(filepath.Base(string(d)), "nvme") {
		return resolve(filepath.Join(string(d), "device"))
	}
	// With multipath, the disk's device is a subsystem, which links to its controllers.
	functions, _ := filepath.Glob(filepath.Join(string(d), "device", "nvme*", "device"))
	var devices []string
	for _, function := range resolve(append(functions, filepath.Join(string(d), "device", "device"))...) {
		if pciFunction.MatchString(filepath.Base(function)) {
			devices = append(devices, function, filepath.Dir(function))
		}
	}
	return devices
}

var pciFunction = regexp.MustCompile(`^[0-9a-f]{4,}:[0-9a-f]{2}:[0-9a-f]{2}\.[0-7]$`)

// resolve follows links, and leaves out those that lead nowhere.
func resolve(links ...string) (paths []string) {
	for _, link := range links {
		if path, err := filepath.EvalSymlinks(link); err == nil {
			paths = append(paths, path)
		}
	}
	return paths
}

// enclosureSlots are those of SCSI enclosure services, which SAS shelves and backplanes have.
func (m Machine) enclosureSlots() (slots []slot) {
	for _, locate := range m.glob("sys/class/enclosure/*/*/locate") {
		component := filepath.Dir(locate)
		enclosure := filepath.Dir(component)
		number := attribute(component, "slot")
		if number == "" || number == "-1" {
			number = strings.Join(strings.Fields(filepath.Base(component)), " ")
		}
		id := cmp.Or(strings.TrimPrefix(attribute(enclosure, "id"), "0x"), filepath.Base(enclosure))
		slots = append(slots, slot{number + " of enclosure " + id, resolve(filepath.Join(component, "device")), light{locate, "1", "0"}})
	}
	return slots
}

func (m Machine) pciSlots() (slots []slot) {
	for _, dir := range m.glob("sys/bus/pci/slots/*") {
		address := strings.Split(attribute(dir, "address"), ":") // domain, bus and device
		if len(address) < 3 {
			continue
		}
		s := slot{name: filepath.Base(dir), devices: resolve(m.glob("sys/bus/pci/devices/" + strings.Join(address, ":") + ".*")...)}
		s.light = attentionLight(dir, address[0])
		port := resolve(filepath.Join(m.root, "sys/class/pci_bus", address[0]+":"+address[1], "device"))
		for _, device := range slices.Concat(s.devices, port) {
			if l := m.npemLight(filepath.Base(device)); l.state() != nil {
				s.light = l
			}
		}
		slots = append(slots, s)
	}
	return slots
}

// attentionLight blinks, which in PCI Express means "this slot", where a steady light means a fault.
// Behind Intel's VMD, whose domains are longer, the file takes the bits of a blinking pattern instead.
func attentionLight(slotDir, domain string) light {
	file := filepath.Join(slotDir, "attention")
	if len(domain) > len("0000") {
		return light{file, "7", "15"}
	}
	return light{file, "2", "0"}
}

// npemSuffix follows a PCI address in the name of a light of Native PCIe Enclosure Management.
const npemSuffix = ":enclosure:locate"

func (m Machine) npemLight(address string) light {
	return light{filepath.Join(m.root, "sys/class/leds", address+npemSuffix, "brightness"), "1", "0"}
}

// portsWithLights go by their addresses, for a machine that does not number its bays.
func (m Machine) portsWithLights() (slots []slot) {
	for _, dir := range m.glob("sys/class/leds/*" + npemSuffix) {
		address := strings.TrimSuffix(filepath.Base(dir), npemSuffix)
		slots = append(slots, slot{"at " + address, resolve(filepath.Join(m.root, "sys/bus/pci/devices", address)), m.npemLight(address)})
	}
	return slots
}
