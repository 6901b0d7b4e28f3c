package hardware

import (
	"cmp"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
)

// Describe asks a drive about itself, and waits as long as the kernel does for its answers. A
// partition is described as its drive, and a file not at all. Wear and warnings take commands
// that only root may send; the rest is mostly in /sys.
func (m Machine) Describe(path string) drives.SelfReport {
	d, ok := m.diskAt(path)
	if !ok {
		return drives.SelfReport{}
	}
	facts, s := d.describe(deviceFile(filepath.Join(m.root, path))), m.slotOf(d)
	facts.Slot, facts.Locate = s.name, s.light.state()
	return facts
}

func (m Machine) diskAt(path string) (disk, bool) {
	node, err := filepath.EvalSymlinks(filepath.Join(m.root, path))
	if err != nil || filepath.Dir(node) != filepath.Join(m.root, "dev") {
		return "", false
	}
	dir, err := filepath.EvalSymlinks(filepath.Join(m.root, "sys/class/block", filepath.Base(node)))
	if err == nil && attribute(dir, "partition") != "" {
		dir = filepath.Dir(dir)
	}
	return disk(dir), err == nil
}

func (d disk) describe(p port) (facts drives.SelfReport) {
	switch name := filepath.Base(string(d)); {
	case strings.HasPrefix(name, "nvme"):
		facts = d.describeNVMe(p)
	case !strings.HasPrefix(name, "sd"):
		facts.Serial = attribute(string(d), "serial") // virtio's
	case d.says("vendor") == "ATA":
		facts = d.describeATA(p)
	default:
		facts = d.describeSCSI(p)
	}
	if facts.Temperature == nil {
		facts.Temperature = d.sensor("temp1_input")
	}
	if facts.Temperature != nil {
		facts.TemperatureLimit = cmp.Or(facts.TemperatureLimit, d.sensor("temp1_max"))
	}
	return facts
}

// says reads what the kernel has kept of the drive's answers.
func (d disk) says(name string) string { return attribute(string(d), "device", name) }

// vitalData reads a SCSI VPD page likewise, without its header.
func (d disk) vitalData(page string) []byte {
	const header = 4
	data, _ := os.ReadFile(filepath.Join(string(d), "device", "vpd_pg"+page)) // not every drive has it
	return data[min(header, len(data)):]
}

// sensor reads a temperature from the hwmon device of nvme or drivetemp.
func (d disk) sensor(name string) *int {
	for _, place := range []string{"hwmon[0-9]*", "hwmon/hwmon*", "nvme*/hwmon[0-9]*"} { // the last under a multipath subsystem
		if files, _ := filepath.Glob(filepath.Join(string(d), "device", place, name)); len(files) > 0 {
			if milli, err := strconv.Atoi(attribute(files[0])); err == nil {
				return celsius(int(math.Round(float64(milli) / 1000)))
			}
		}
	}
	return nil
}

// celsius drops the values with which drives say that they have no sensor, or no limit.
func celsius(degrees int) *int {
	if degrees <= 0 || degrees > 150 {
		return nil
	}
	return &degrees
}

// unpadded takes off the spaces or NULs that fill a field.
func unpadded(field []byte) string { return strings.Trim(string(field), " \n\x00") }
