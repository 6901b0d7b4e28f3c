// Package vm describes a QEMU machine that boots the firmware, for `make qemu` and the tests.
package vm

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
)

const program = "qemu-system-x86_64"

// firmwarePaths are where Debian, and then others, keep OVMF.
var firmwarePaths = []string{
	"/usr/share/OVMF/OVMF_CODE_4M.fd", "/usr/share/OVMF/OVMF_CODE.fd", "/usr/share/edk2/x64/OVMF_CODE.4m.fd",
}

// A Machine's network leads nowhere: the only way in is through three ports forwarded from the
// loopback, and there is no way out.
type Machine struct {
	Image              string      // the boot medium, if any; what the machine writes to it is thrown away, but for Keep
	UEFI               bool        // not BIOS, which is the quicker to emulate
	Accelerator        Accelerator // if empty, the environment chooses
	USB                bool        // the boot medium is a USB stick, not a SATA disk
	Drives             []string    // raw files, attached as NVMe drives in this order
	MemoryMiB          int
	HTTPS, ISCSI, NVMe int      // ports on 127.0.0.1
	TokenFile          string   // handed over through fw_cfg, if set
	Keep               bool     // what the machine writes to the boot medium stays
	TPM                *TPM     // if any
	Extra              []string // further arguments for QEMU
}

// Portal is where initiators reach the machine, which the machine itself cannot know.
func (m Machine) Portal() string { return fmt.Sprintf("127.0.0.1:%d", m.ISCSI) }

// NVMePortal is the same for NVMe/TCP.
func (m Machine) NVMePortal() string { return fmt.Sprintf("127.0.0.1:%d", m.NVMe) }

// URL is where browsers and the API's clients reach it.
func (m Machine) URL() string { return fmt.Sprintf("https://127.0.0.1:%d", m.HTTPS) }

// Available says what this host lacks to run a Machine, if anything.
func Available() error {
	_, qemuErr := exec.LookPath(program)
	_, firmwareErr := findFirmware()
	return errors.Join(qemuErr, firmwareErr)
}

// Command returns the QEMU that runs the machine.
func (m Machine) Command(ctx context.Context, extra ...string) (*exec.Cmd, error) {
	processor, err := thisHost.args(m.Accelerator)
	if err != nil {
		return nil, err
	}
	args := []string{
		"-device", "VGA",
		"-device", "virtio-net-pci,netdev=net,romfile=",
		"-netdev", fmt.Sprintf("user,id=net,restrict=on,ipv6=off"+strings.Repeat(",hostfwd=tcp:127.0.0.1:%d-:%d", 3),
			m.HTTPS, layout.HTTPSPort, m.ISCSI, layout.ISCSIPort, m.NVMe, layout.NVMePort),
		"-fw_cfg", "name=" + layout.SettingsItem + layout.Portal + ",string=" + m.Portal(),
		"-fw_cfg", "name=" + layout.SettingsItem + layout.NVMePortal + ",string=" + m.NVMePortal(),
	}
	if m.UEFI {
		firmware, err := findFirmware()
		if err != nil {
			return nil, err
		}
		args = append(args,
			"-drive", "if=pflash,format=raw,readonly=on,file="+quote(firmware),
			"-drive", "if=pflash,format=raw,snapshot=on,file="+quote(strings.Replace(firmware, "CODE", "VARS", 1)))
	}
	if m.TokenFile != "" {
		args = append(args, "-fw_cfg", "name="+layout.SettingsItem+layout.Token+",file="+quote(m.TokenFile))
	}
	return qemu(ctx, processor, m.MemoryMiB, slices.Concat(args, m.medium(), m.disks(), m.TPM.args(), m.Extra, extra)...), nil
}

// QEMU returns a machine, not yet started, that has only a serial console and what args add.
// The console is on its standard output. It does not outlive this process.
func QEMU(ctx context.Context, memoryMiB int, args ...string) *exec.Cmd {
	processor, err := thisHost.args("")
	command := qemu(ctx, processor, memoryMiB, args...)
	command.Err = errors.Join(command.Err, err) // Start returns it
	return command
}

func qemu(ctx context.Context, processor []string, memoryMiB int, args ...string) *exec.Cmd {
	bare := []string{"-nodefaults", "-machine", "q35", "-m", fmt.Sprint(memoryMiB), "-display", "none", "-serial", "stdio"}
	command := exec.CommandContext(ctx, program, slices.Concat(processor, bare, args)...)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return command
}

func (m Machine) medium() []string {
	if m.Image == "" {
		return nil
	}
	args := []string{"-drive", fmt.Sprintf("if=none,id=boot,format=raw,snapshot=%t,file=%s", !m.Keep, quote(m.Image))}
	if m.USB {
		return append(args, "-device", "qemu-xhci", "-device", "usb-storage,drive=boot,bootindex=0")
	}
	return append(args, "-device", "ide-hd,drive=boot,bootindex=0")
}

func (m Machine) disks() (args []string) {
	for i, path := range m.Drives {
		args = append(args,
			"-drive", fmt.Sprintf("if=none,id=drive%d,format=raw,discard=unmap,file=%s", i, quote(path)),
			"-device", fmt.Sprintf("nvme,id=nvme%d,drive=drive%[1]d,serial=%s", i, quote(filepath.Base(path))))
	}
	return args
}

// BlankDrives makes sparse files in dir for a Machine's Drives.
func BlankDrives(dir string, count int, size int64) ([]string, error) {
	paths := make([]string, count)
	for i := range paths {
		paths[i] = filepath.Join(dir, fmt.Sprintf("drive%d.img", i))
		file, err := os.OpenFile(paths[i], os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return nil, err
		}
		if err := errors.Join(file.Truncate(size), file.Close()); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

var terminalControl = regexp.MustCompile("\x1b\\[[0-9;=]*[a-zA-Z]|\r")

// PlainText takes out of the console's output the codes with which OVMF clears the screen.
func PlainText(console string) string { return terminalControl.ReplaceAllString(console, "") }

func findFirmware() (string, error) {
	for _, path := range firmwarePaths {
		if _, err := os.Stat(path); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("OVMF is at none of %s", strings.Join(firmwarePaths, ", "))
}

// quote protects a value in one of QEMU's lists of options.
func quote(value string) string { return strings.ReplaceAll(value, ",", ",,") }
