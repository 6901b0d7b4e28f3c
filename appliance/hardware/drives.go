package hardware

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
)

// Drives lists the device files of the disks that an array may use. What is on them is for the
// controller to judge, except that no boot medium is among them, whether or not it was booted.
func (m Machine) Drives() ([]string, error) {
	dir := filepath.Join(m.root, "sys/block")
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var drives []string
	for _, entry := range entries {
		d := disk(filepath.Join(dir, entry.Name()))
		if d.isPhysical() && d.isWritable() && !d.isUSB() && d.partition(layout.BootPartition) == "" {
			drives = append(drives, "/dev/"+entry.Name())
		}
	}
	return drives, nil
}

// Partition finds the device file of one of the boot medium's partitions. A machine that booted from
// the network may have none, and the error is then fs.ErrNotExist.
func (m Machine) Partition(name string) (string, error) {
	var partitions []string
	for _, dir := range m.glob("sys/block/*") {
		if partition := disk(dir).partition(name); partition != "" {
			partitions = append(partitions, partition)
		}
	}
	switch len(partitions) {
	case 0:
		return "", fmt.Errorf("partition %s: %w", name, fs.ErrNotExist)
	case 1:
		return partitions[0], nil
	}
	return "", fmt.Errorf("cannot tell which boot medium to use: %s", strings.Join(partitions, ", "))
}

// A disk is a folder of /sys/block.
type disk string

// Loop and RAM disks have no device. The single paths to a multipath NVMe drive are hidden.
func (d disk) isPhysical() bool {
	_, err := os.Stat(filepath.Join(string(d), "device"))
	return err == nil && attribute(string(d), "hidden") != "1"
}

func (d disk) isWritable() bool {
	return attribute(string(d), "ro") == "0" && attribute(string(d), "size") != "0"
}

// Sticks and a BMC's virtual media must not end up in an array because they happened to be blank.
// The attribute "removable" will not do to tell them: hot-swap SATA bays set it too.
func (d disk) isUSB() bool {
	path, _ := os.Readlink(string(d))
	return strings.Contains(path, "/usb")
}

func (d disk) partition(name string) string {
	events, _ := filepath.Glob(filepath.Join(string(d), "*", "uevent"))
	for _, event := range events {
		if slices.Contains(strings.Split(attribute(event), "\n"), "PARTNAME="+name) {
			return "/dev/" + filepath.Base(filepath.Dir(event))
		}
	}
	return ""
}
