// Package boot is the firmware: what the basalt binary does when the kernel starts it as init.
//
// There are two processes. Init prepares the machine and then only supervises, because its death
// would be the kernel's. All that listens to a network, DHCP included, runs in its child, the
// controller, which can crash and be started again.
package boot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"time"

	"github.com/u-root/u-root/pkg/mount"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/console"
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
	var err error
	if os.Getpid() == 1 {
		err = runInit(awaitEnding())
	} else {
		stop, cancel := signal.NotifyContext(context.Background(), unix.SIGTERM)
		err = runController(stop)
		cancel()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "basalt:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// unaskedModules belong to no device whose id would load them, and there is no modprobe.
var unaskedModules = []string{"button", "evdev", "drivetemp", "bonding max_bonds=0", "8021q"}

func runInit(stop context.Context) error {
	if err := mountKernelFilesystems(); err != nil {
		return err
	}
	// From here on, Ctrl-Alt-Del is a signal to init and not an instant reset.
	if err := unix.Reboot(unix.LINUX_REBOOT_CMD_CAD_OFF); err != nil {
		return fmt.Errorf("take over Ctrl-Alt-Del: %w", err)
	}
	terminals := console.Open()

	machine := hardware.Local()
	drivers, err := machine.Drivers()
	if err != nil {
		return err
	}
	trouble := errors.Join(drivers.Load(unaskedModules...), machine.Settle(drivers))

	kept, err := createLog(machine)
	if err != nil {
		return err
	}
	everywhere := io.MultiWriter(kept, terminals)
	log := slog.New(slog.NewTextHandler(everywhere, nil))
	log.Info("the machine has booted")
	if trouble != nil {
		log.Warn("some devices may be missing", "error", trouble)
	}
	go keepFlushing(kept, log)
	go copyKernelLog(kept)
	go machine.Watch(stop, drivers, log)
	watchPowerButtons(initPower{}.ShutDown)

	settings := gatherSettings(machine, drivers, log)
	output, drain, err := pipeTo(everywhere)
	if err != nil {
		return err
	}
	feed, disarm := armWatchdog(log)
	controller := supervisor{
		command: []string{layout.Init},
		env:     settings.environment(),
		output:  output,
		feed:    feed,
		policy:  controllerPolicy,
		log:     log,
	}
	controller.run(stop)

	end := errReboot
	errors.As(context.Cause(stop), &end)
	within(lastWords, drain)
	log.Info(end.doing)
	within(lastWords, func() { _ = kept.Flush() })
	if end == errShutDown {
		disarm() // but a reboot that hangs is the watchdog's to finish
	}
	return unix.Reboot(end.command)
}

// lastWords is how long a dead stick, or a controller that cannot be killed, may hold up a reboot.
const lastWords = 5 * time.Second

func within(limit time.Duration, work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	select {
	case <-done:
	case <-time.After(limit):
	}
}

// pipeTo returns a file through which other processes write to w. Drain waits for the last of them.
func pipeTo(w io.Writer) (_ *os.File, drain func(), _ error) {
	out, in, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	var copying sync.WaitGroup
	copying.Go(func() { _, _ = io.Copy(w, out) })
	return in, func() {
		in.Close()
		copying.Wait()
	}, nil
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
