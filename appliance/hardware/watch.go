package hardware

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxEvent has room for the kernel's 2 KiB of variables, and the device's path before them.
	maxEvent = 8 << 10
	// listenRetry is the pause after the kernel's events could not be had.
	listenRetry = 5 * time.Second
)

// Watch gives a driver to every device that appears, until stop ends.
//
// It listens first and then looks at all that is there, so that a device which came after Settle
// is found one way or the other. It does the same again whenever it may have missed an event.
func (m Machine) Watch(stop context.Context, drivers *Drivers, log *slog.Logger) {
	m.watch(stop, listenToKernel, drivers, log)
}

func (m Machine) watch(stop context.Context, listen func() (io.ReadCloser, error), drivers *Drivers, log *slog.Logger) {
	for {
		events, err := listen()
		if err == nil {
			err = m.follow(stop, events, drivers, log)
		}
		if stop.Err() != nil {
			return
		}
		// A socket that has overflowed drops events, and does not say so again, until it is
		// empty. A look at /sys in that time would leave a gap, so take a new socket.
		if errors.Is(err, unix.ENOBUFS) {
			continue
		}
		log.Warn("cannot hear of new devices", "error", err)
		select {
		case <-stop.Done():
			return
		case <-time.After(listenRetry):
		}
	}
}

// listenToKernel returns a socket of which each read is one uevent.
func listenToKernel() (io.ReadCloser, error) {
	const kernelGroup = 1
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_KOBJECT_UEVENT)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: kernelGroup}); err != nil {
		return nil, errors.Join(os.NewSyscallError("bind", err), unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), "uevents"), nil
}

// follow returns, with events closed, once stop ends or they cannot be read.
func (m Machine) follow(stop context.Context, events io.ReadCloser, drivers *Drivers, log *slog.Logger) error {
	ctx, cancel := context.WithCancel(stop)
	defer cancel()
	context.AfterFunc(ctx, func() { events.Close() })
	report := func(err error) {
		if err != nil {
			log.Warn("a device has no driver", "error", err)
		}
	}
	report(drivers.loadForAll(m.devices()))
	for event := make([]byte, maxEvent); ; {
		n, err := events.Read(event)
		if err != nil {
			return err
		}
		report(drivers.loadFor(addedDevice(string(event[:n]))))
	}
}

// addedDevice returns the id of the device that a uevent announces, if it does.
// An event is "action@path", and then variables, each ended by a NUL.
func addedDevice(event string) string {
	if !strings.HasPrefix(event, "add@") {
		return ""
	}
	_, rest, _ := strings.Cut(event, "\x00MODALIAS=")
	id, _, _ := strings.Cut(rest, "\x00")
	return strings.TrimSpace(id)
}
