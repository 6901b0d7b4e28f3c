package hardware

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// quietPeriod outlasts the longest pause in a healthy scan, which is the second that
	// usb-storage leaves a device before it asks for its disks.
	quietPeriod = 2 * time.Second
	// settleLimit keeps a dying drive from holding up the boot until hosts give up, which
	// open-iscsi does after two minutes.
	settleLimit = 45 * time.Second
	scanEvery   = 200 * time.Millisecond
)

// Settle gives every device its driver and returns once no more devices appear.
//
// Each driver uncovers the next layer: a PCI function becomes a USB bus, a stick, a SCSI device
// and at last a disk, and the kernel never says that it has finished. Starting early is costly,
// for a drive that is only late would be taken for lost. So Settle waits for a spell in which
// nothing has changed and no drive is starting. Its error lists the drivers that failed and the
// wait that ran out; the machine is usable all the same.
func (m Machine) Settle(drivers *Drivers) error {
	var (
		known    []string
		failures []error
	)
	deadline := time.Now().Add(settleLimit)
	for changed := time.Now(); ; time.Sleep(scanEvery) {
		if devices := m.devices(); !slices.Equal(devices, known) {
			failures = append(failures, drivers.loadForAll(devices))
			known, changed = devices, time.Now()
		} else if m.driveIsStarting() {
			changed = time.Now()
		} else if time.Since(changed) >= quietPeriod {
			return errors.Join(failures...)
		}
		if time.Now().After(deadline) {
			return errors.Join(append(failures, fmt.Errorf("devices have not settled after %v", settleLimit))...)
		}
	}
}

func (m Machine) devices() []string {
	return append(m.glob("sys/bus/*/devices/*"), m.glob("sys/class/block/*")...)
}

func (m Machine) driveIsStarting() bool {
	return slices.ContainsFunc(m.glob("sys/class/nvme/*"), func(controller string) bool {
		return slices.Contains([]string{"new", "connecting", "resetting"}, attribute(controller, "state"))
	})
}
