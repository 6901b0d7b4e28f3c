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

// The connect line takes its secrets from these variables of the host's shell, since the array never shows them again.
const secretVariable, controllerSecretVariable = "DHCHAP_SECRET", "DHCHAP_CTRL_SECRET"

// NVMeConnectLine is the command with which Linux connects, and keeps trying for as long as the array is away.
// Without flow control, a read needs no response besides its data. The state is nil for a host without a secret.
func NVMeConnectLine(portal, subsystem, host string, state *DHCHAPState) string {
	address, port, _ := net.SplitHostPort(portal)
	line := fmt.Sprintf("nvme connect -t tcp -a %s -s %s -n %s -q %s --ctrl-loss-tmo=-1 --reconnect-delay=2 --disable-sqflow", shell.Word(address), port, subsystem, shell.Word(host))
	if state != nil {
		line += ` --dhchap-secret="${` + secretVariable + `:?}"`
	}
	if state != nil && state.Mode == Mutual {
		line += ` --dhchap-ctrl-secret="${` + controllerSecretVariable + `:?}"`
	}
	return line
}

// Advice says what the connect line needs.
func (s *DHCHAPState) Advice() string {
	if s.Mode == Mutual {
		return "First set " + secretVariable + " and " + controllerSecretVariable + " to the host's two secrets."
	}
	return "First set " + secretVariable + " to the host's secret."
}

// Assignments are the lines of shell that give the connect line the secrets that the array has just made, if any.
func (s *DHCHAPState) Assignments() (lines []string) {
	if s != nil && s.Secret != "" {
		lines = append(lines, secretVariable+"='"+s.Secret+"'")
	}
	if s != nil && s.ControllerSecret != "" {
		lines = append(lines, controllerSecretVariable+"='"+s.ControllerSecret+"'")
	}
	return lines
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
