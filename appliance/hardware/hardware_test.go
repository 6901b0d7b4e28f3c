package hardware

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A tree is a made-up /sys. The real one is read by the tests in test/firmware.
type tree struct {
	Machine
	t *testing.T
}

func newTree(t *testing.T) tree { return tree{Machine{t.TempDir()}, t} }

func (m tree) check(err error) {
	if err != nil {
		m.t.Error(err)
	}
}

// write makes files in dir from "name=content".
func (m tree) write(dir string, files ...string) {
	for _, file := range files {
		name, content, _ := strings.Cut(file, "=")
		path := filepath.Join(m.root, dir, name)
		m.check(os.MkdirAll(filepath.Dir(path), 0o755))
		m.check(os.WriteFile(path, []byte(content+"\n"), 0o644))
	}
}

// addDevice makes a device appear at once with its attributes, as the kernel does.
func (m tree) addDevice(link, place string, files ...string) {
	dir := filepath.Join("sys/devices", place)
	m.write(dir, files...)
	link = filepath.Join(m.root, "sys", link, filepath.Base(place))
	m.check(os.MkdirAll(filepath.Dir(link), 0o755))
	target, err := filepath.Rel(filepath.Dir(link), filepath.Join(m.root, dir))
	m.check(errors.Join(err, os.Symlink(target, link)))
}

func (m tree) addDisk(place string, files ...string) {
	m.addDevice("block", place, append([]string{"ro=0", "size=2097152", "hidden=0"}, files...)...)
}

func TestOnlyDataDrivesAreOffered(t *testing.T) {
	const physical = "device/model=x"
	m := newTree(t)
	m.addDisk("pci0/nvme/nvme0n1", physical)
	m.addDisk("pci0/nvme/nvme0c0n1", physical, "hidden=1")
	m.addDisk("pci0/nvme/nvme1n1", physical, "nvme1n1p2/uevent=PARTN=2\nPARTNAME=basalt-boot")
	m.addDisk("pci0/ata1/sda", physical, "removable=1")
	m.addDisk("pci0/ata2/sdb", physical, "sdb1/uevent=PARTNAME=basalt-boot-notes")
	m.addDisk("pci0/ata3/sdc", physical, "ro=1")
	m.addDisk("pci0/ata4/sdd", physical, "size=0")
	m.addDisk("pci0/usb1/1-1/sde", physical)
	m.addDisk("pci0/usb1/1-2/sdf", physical, "sdf1/uevent=PARTNAME=basalt-boot")
	m.addDisk("virtual/loop0")

	drives, err := m.Drives()
	if want := []string{"/dev/nvme0n1", "/dev/sda", "/dev/sdb"}; err != nil || !slices.Equal(drives, want) {
		t.Errorf("Drives() = %v, %v; want %v", drives, err, want)
	}
	if _, err := m.Partition("basalt-boot"); err == nil || !strings.Contains(err.Error(), "/dev/nvme1n1p2, /dev/sdf1") {
		t.Errorf("with two boot media: %v", err)
	}
}

func TestMemoryIsThatOfThisMachine(t *testing.T) {
	m := newTree(t)
	m.write("proc", "meminfo=MemTotal:         984376 kB\nMemFree:          851204 kB")
	if got, err := m.Memory(); got != 984376*1024 || err != nil {
		t.Errorf("Memory() = %d, %v", got, err)
	}
	if got, err := Local().Memory(); got <= 0 || err != nil {
		t.Errorf("Local().Memory() = %d, %v", got, err)
	}
}

const (
	aliases = `# a comment
alias pci:v*d*sv*sd*bc0Csc03i30* xhci_pci
alias pci:v*d*sv*sd*bc01sc08i02* nvme
alias usb:v*p*d*dc*dsc*dp*ic08isc06ip50in* uas
alias usb:v*p*d0[0-2]*dc*dsc*dp*ic08isc06ip50in* usb_storage
alias scsi:t-0x00* sd_mod
`
	xhci  = "modalias=pci:v00001B36d0000000Dsv00001AF4sd00001100bc0Csc03i30"
	nvme  = "modalias=pci:v00001B36d00000010sv00001AF4sd00001100bc01sc08i02"
	stick = "modalias=usb:v46F4p0001d0000dc00dsc00dp00ic08isc06ip50in00"
)

// The clock in these tests is synctest's, so their times are exact.

func TestSettleFollowsEachDriverToTheNextDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newTree(t)
		m.addDevice("bus/pci/devices", "02.0", xhci)
		m.addDevice("bus/pci/devices", "03.0", xhci)
		m.addDevice("bus/pci/devices", "04.0", nvme)
		var loaded []string
		err := m.Settle(newDrivers(aliases, func(module, _ string) error {
			loaded = append(loaded, module)
			switch module {
			case "xhci_pci":
				time.AfterFunc(1500*time.Millisecond, func() { m.addDevice("bus/usb/devices", "1-1", stick) })
			case "usb_storage":
				time.AfterFunc(1500*time.Millisecond, func() { m.addDevice("bus/scsi/devices", "0:0", "modalias=scsi:t-0x00") })
			case "nvme":
				return errors.New("no memory")
			}
			return nil
		}))
		if want := []string{"xhci_pci", "nvme", "uas", "usb_storage", "sd_mod"}; !slices.Equal(loaded, want) {
			t.Errorf("loaded %v, want %v", loaded, want)
		}
		if err == nil || err.Error() != "module nvme: no memory" {
			t.Errorf("Settle: %v", err)
		}
	})
}

func TestSettleWaitsForASlowDriveButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newTree(t)
		drivers := newDrivers("", nil)
		m.write("sys/class/nvme/nvme0", "state=connecting")
		start := time.Now()
		if err := m.Settle(drivers); err == nil || time.Since(start) > settleLimit+time.Second {
			t.Errorf("with a drive that never starts: %v after %v", err, time.Since(start))
		}

		const slow = 20 * time.Second
		start = time.Now()
		time.AfterFunc(slow, func() { m.write("sys/class/nvme/nvme0", "state=live") })
		if err := m.Settle(drivers); err != nil || time.Since(start) < slow {
			t.Errorf("with a slow drive: %v after %v", err, time.Since(start))
		}
	})
}

func FuzzAliases(f *testing.F) {
	f.Add(aliases, "scsi:t-0x00")
	f.Add("alias [ broken\nalias\n", "[")
	f.Fuzz(func(t *testing.T, index, id string) {
		err := newDrivers(index, func(module, _ string) error {
			if module == "" || !strings.Contains(index, module) {
				t.Errorf("loaded %q, which is not in the index", module)
			}
			return nil
		}).loadFor(id)
		if err != nil {
			t.Error(err)
		}
	})
}
