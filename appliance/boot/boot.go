// Package boot is the firmware: what the basalt binary does when the kernel starts it as init.
//
// There are two processes. Init prepares the machine and then only supervises, because its death
// would be the kernel's. All that listens to a network, DHCP included, runs in its child, the
// controller, which can crash and be started again.
package boot

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"

	"github.com/u-root/u-root/pkg/mount"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/hardware"
)

// IsFirmware reports whether this process is the image's init or its controller. Being process 1
// does not tell: so is `basalt serve` in a container.
func IsFirmware() bool {
	if os.Getpid() != 1 && os.Getppid() != 1 {
		return false
	}
	_, err := os.Stat(layout.Release)
	return err == nil
}

// Main runs the firmware, and does not return. If init fails, the kernel panics and then reboots.
func Main() {
	run := runController
	if os.Getpid() == 1 {
		run = runInit
	}
	stop, cancel := signal.NotifyContext(context.Background(), unix.SIGINT, unix.SIGTERM)
	err := run(stop)
	cancel()
	if err != nil {
		fmt.Fprintln(os.Stderr, "basalt:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

func runInit(stop context.Context) error {
	if err := mountKernelFilesystems(); err != nil {
		return err
	}
	console := openConsole()
	log := slog.New(slog.NewTextHandler(console, nil))

	// From here on, Ctrl-Alt-Del is a SIGINT to init and not an instant reset.
	if err := unix.Reboot(unix.LINUX_REBOOT_CMD_CAD_OFF); err != nil {
		return fmt.Errorf("take over Ctrl-Alt-Del: %w", err)
	}

	machine := hardware.Local()
	drivers, err := machine.Drivers()
	if err != nil {
		return err
	}
	if err := machine.Settle(drivers); err != nil {
		log.Warn("some devices may be missing", "error", err)
	}

	settings := gatherSettings(machine, drivers, log)

	output, err := console.pipe()
	if err != nil {
		return err
	}
	controller := supervisor{
		command: []string{layout.Init},
		env:     settings.environment(),
		output:  output,
		policy:  controllerPolicy,
		log:     log,
	}
	controller.run(stop)

	log.Info("rebooting")
	unix.Sync()
	return unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART)
}

func mountKernelFilesystems() error {
	for _, fs := range []struct{ kind, path string }{{"devtmpfs", "/dev"}, {"proc", "/proc"}, {"sysfs", "/sys"}} {
		if err := mountAt(fs.path, fs.kind, fs.kind, 0); err != nil {
			return err
		}
	}
	return nil
}

func mountAt(path, device, kind string, flags uintptr) error {
	makeDir := func() error { return os.MkdirAll(path, 0o755) }
	_, err := mount.Mount(device, path, kind, "", flags|unix.MS_NOSUID|unix.MS_NOEXEC, makeDir)
	return err
}
