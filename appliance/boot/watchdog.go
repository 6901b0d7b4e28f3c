package boot

import (
	"context"
	"io"
	"log/slog"
	"time"

	"github.com/u-root/u-root/pkg/watchdog"
	"golang.org/x/sys/unix"
)

const (
	// pulseDescriptor is where the controller finds its pipe to init.
	pulseDescriptor = 3
	pulseInterval   = 2 * time.Second
	// watchdogTimeout leaves init the time to try a new controller first.
	watchdogTimeout = 2 * time.Minute
)

// sendPulses tells init of each check that returns. A failed array is no reason to stop: a reboot
// would not bring its drives back, and its administrator needs the pages.
func sendPulses(stop context.Context, pipe io.Writer, check func()) {
	for {
		check()
		_, _ = pipe.Write([]byte{0}) // init outlives us
		select {
		case <-stop.Done():
			return
		case <-time.After(pulseInterval):
		}
	}
}

// armWatchdog starts the machine's watchdog, if it has one. Unfed, that resets the machine whatever
// state the kernel is in.
func armWatchdog(log *slog.Logger) (feed, disarm func()) {
	dog, err := watchdog.Open(watchdog.Dev)
	if err != nil {
		log.Info("there is no hardware watchdog")
		return func() {}, func() {}
	}
	// u-root's SetTimeout gives the kernel nanoseconds. A watchdog that refuses keeps its own timeout.
	_ = unix.IoctlSetPointerInt(int(dog.Fd()), unix.WDIOC_SETTIMEOUT, int(watchdogTimeout.Seconds()))
	timeout, _ := dog.Timeout()
	log.Info("the hardware watchdog is armed", "timeout", timeout)
	return func() { _ = dog.KeepAlive() }, func() { _ = dog.MagicClose() }
}
