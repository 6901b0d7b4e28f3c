package hardware

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// link makes a symbolic link between two places under /sys.
func (m tree) link(from, to string) {
	from, to = filepath.Join(m.root, "sys", from), filepath.Join(m.root, "sys", to)
	m.check(os.MkdirAll(filepath.Dir(from), 0o755))
	m.check(os.MkdirAll(to, 0o755))
	m.check(os.Symlink(to, from))
}

func (m tree) addBlockDevice(name, device string) {
	m.addDevice("class/block", device+"/"+name, "size=1")
	m.link("devices/"+device+"/"+name+"/device", "devices/"+device)
	m.write("dev", name+"=")
}

// addNVMe puts a controller on a PCI function, behind a port. It returns the controller's place.
func (m tree) addNVMe(name, port, function string) string {
	place := "pci0/" + port + "/" + function
	m.link("bus/pci/devices/"+port, "devices/pci0/"+port)
	m.link("bus/pci/devices/"+function, "devices/"+place)
	m.link("class/pci_bus/"+function[:strings.LastIndex(function, ":")]+"/device", "devices/pci0/"+port)
	m.link("devices/"+place+"/nvme/"+name+"/device", "devices/"+place)
	return place + "/nvme/" + name
}

func newTreeWithSlots(t *testing.T) tree {
	m := newTree(t)
	const adapter = "pci0/0000:00:01.0/0000:01:00.0"
	m.link("bus/pci/devices/0000:01:00.0", "devices/"+adapter)
	m.write("sys/bus/pci/slots", "1/address=0000:01:00", "1/attention=0", "9/address=0000:09")
	m.addBlockDevice("sda", adapter+"/0:0:0:0")
	m.addBlockDevice("sdb", adapter+"/0:0:1:0")
	m.addBlockDevice("sdc", adapter+"/0:0:2:0")
	m.write("sys/class/enclosure", "0:0:8:0/id=0x5006", "0:0:8:0/Slot 03/slot=3", "0:0:8:0/Slot 03/locate=0", "0:0:9:0/Bay  7/slot=-1", "0:0:9:0/Bay  7/locate=0")
	m.link("class/enclosure/0:0:8:0/Slot 03/device", "devices/"+adapter+"/0:0:0:0")
	m.link("class/enclosure/0:0:9:0/Bay  7/device", "devices/"+adapter+"/0:0:1:0")

	m.addBlockDevice("nvme0n1", m.addNVMe("nvme0", "0000:00:02.0", "0000:02:00.0"))
	m.write("sys/bus/pci/slots", "12/address=0000:02:00", "12/attention=1")
	m.link("devices/virtual/nvme-subsys1/nvme1", "devices/"+m.addNVMe("nvme1", "0000:00:03.0", "0000:03:00.0"))
	m.addBlockDevice("nvme1n1", "virtual/nvme-subsys1")
	m.write("sys/bus/pci/slots", "13/address=0000:03:00", "13/attention=0")
	m.addBlockDevice("nvme2n1", m.addNVMe("nvme2", "0000:00:04.0", "0000:04:00.0"))
	m.write("sys/class/leds", "0000:00:03.0:enclosure:locate/brightness=0", "0000:00:04.0:enclosure:locate/brightness=0")
	m.addBlockDevice("nvme3n1", m.addNVMe("nvme3", "10000:00:02.0", "10000:01:00.0"))
	m.write("sys/bus/pci/slots", "14/address=10000:01:00", "14/attention=15")
	m.addBlockDevice("nvme4n1", m.addNVMe("nvme4", "0000:00:05.0", "0000:05:00.0"))
	m.write("sys/bus/pci/slots", "15/address=0000:05:00")
	return m
}

func TestEachKindOfSlotIsFoundAndLit(t *testing.T) {
	m := newTreeWithSlots(t)
	for _, c := range []struct{ disk, slot, file, on, off string }{
		{"sda", "3 of enclosure 5006", "class/enclosure/0:0:8:0/Slot 03/locate", "1", "0"},
		{"sdb", "Bay 7 of enclosure 0:0:9:0", "class/enclosure/0:0:9:0/Bay  7/locate", "1", "0"},
		{"nvme0n1", "12", "bus/pci/slots/12/attention", "2", "0"},
		{"nvme1n1", "13", "class/leds/0000:00:03.0:enclosure:locate/brightness", "1", "0"},
		{"nvme2n1", "at 0000:00:04.0", "class/leds/0000:00:04.0:enclosure:locate/brightness", "1", "0"},
		{"nvme3n1", "14", "bus/pci/slots/14/attention", "7", "15"},
	} {
		expect := func(on bool) {
			if got := m.Describe("/dev/" + c.disk); got.Slot != c.slot || got.Locate == nil || *got.Locate != on {
				t.Fatalf("%s is %+v, want slot %s with its light %t", c.disk, got, c.slot, on)
			}
		}
		expect(false)
		for _, value := range []string{c.on, c.off} {
			m.check(m.SetLight(c.slot, value == c.on))
			if got := attribute(m.root, "sys", c.file); got != value {
				t.Errorf("%s has %s, not %s", c.file, got, value)
			}
			expect(value == c.on)
		}
	}
}

func TestWhatTheKernelDoesNotOfferIsNotMadeUp(t *testing.T) {
	m := newTreeWithSlots(t)
	expectFacts(t, m.Describe("/dev/sdc"), "{}") // slot 1 is its adapter's
	expectFacts(t, m.Describe("/dev/nvme4n1"), `{"slot":"15"}`)
	for slot, want := range map[string]string{"15": "no light", "../1": "no longer shows", "": "no longer shows"} {
		if err := m.SetLight(slot, true); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("lighting slot %q gives %v", slot, err)
		}
	}
}

func TestAnEmptySlotCanBeLit(t *testing.T) {
	m := newTreeWithSlots(t)
	m.check(os.RemoveAll(filepath.Join(m.root, "sys/devices/pci0/0000:00:03.0/0000:03:00.0")))
	m.check(m.SetLight("13", true))
	if got := attribute(m.root, "sys/class/leds/0000:00:03.0:enclosure:locate/brightness"); got != "1" {
		t.Errorf("the light is %q", got)
	}
}
