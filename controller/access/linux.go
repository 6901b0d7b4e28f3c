package access

import (
	"fmt"
	"net"

	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/shell"
)

// Linux fails a SCSI command that needs a retry once it is six time-outs old, 180 s by default, and the
// first command after a restart always needs one. UdevRule, in UdevRulePath, makes that six days.
const (
	UdevRule     = `ACTION=="add", SUBSYSTEM=="scsi", ATTR{vendor}=="BASALT", ATTR{timeout}="86400"`
	UdevRulePath = "/etc/udev/rules.d/99-basalt.rules"
)

// NVMeConnectLine is the command with which Linux connects, and keeps trying for as long as the array is away.
// Without flow control, a read needs no response besides its data.
func NVMeConnectLine(portal, subsystem, host string) string {
	address, port, _ := net.SplitHostPort(portal)
	return fmt.Sprintf("nvme connect -t tcp -a %s -s %s -n %s -q %s --ctrl-loss-tmo=-1 --reconnect-delay=2 --disable-sqflow", shell.Word(address), port, subsystem, shell.Word(host))
}

// LinuxLUN is the number by which Linux knows a LUN. From 256 on, that is not the LUN.
func LinuxLUN(lun int) int { return int(scsi.Address(uint16(lun))) }

// LinuxDiskPath is the name that udev gives the disk at a LUN.
func LinuxDiskPath(portal, target string, lun int) string {
	unit := fmt.Sprint(lun)
	if number := LinuxLUN(lun); number != lun {
		unit = fmt.Sprintf("0x%04x000000000000", number)
	}
	return fmt.Sprintf("/dev/disk/by-path/ip-%s-iscsi-%s-lun-%s", portal, target, unit)
}
