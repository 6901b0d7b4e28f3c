package boot

import (
	"context"
	"encoding/binary"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// These signals ask init to end. The kernel sends the first for Ctrl-Alt-Del.
const (
	rebootSignal   = unix.SIGINT
	shutDownSignal = unix.SIGUSR2
)

// initPower is the controller's way to the power.
type initPower struct{}

func (initPower) Reboot()   { _ = unix.Kill(1, rebootSignal) }
func (initPower) ShutDown() { _ = unix.Kill(1, shutDownSignal) }

// An ending is how the machine is to stop.
type ending struct {
	doing   string
	command int
}

func (e ending) Error() string { return e.doing }

var (
	errReboot   = ending{"rebooting", unix.LINUX_REBOOT_CMD_RESTART}
	errShutDown = ending{"shutting down", unix.LINUX_REBOOT_CMD_POWER_OFF}
)

// awaitEnding returns a context whose cause is the first ending asked for.
func awaitEnding() context.Context {
	stop, end := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, rebootSignal, shutDownSignal)
	go func() {
		if <-signals == shutDownSignal {
			end(errShutDown)
		}
		end(errReboot)
	}()
	return stop
}

// watchPowerButtons leaves keyboards out, some of which have a power key next to Delete.
func watchPowerButtons(pressed func()) {
	names, _ := filepath.Glob("/sys/class/input/event*/device/name")
	for _, path := range names {
		if name, _ := os.ReadFile(path); strings.TrimSpace(string(name)) != "Power Button" {
			continue
		}
		if events, err := os.Open("/dev/input/" + filepath.Base(filepath.Dir(filepath.Dir(path)))); err == nil {
			go func() {
				defer events.Close()
				if awaitPress(events) {
					pressed()
				}
			}()
		}
	}
}

func awaitPress(events io.Reader) bool {
	const keyPower = 116
	var event struct { // Linux's input_event
		Time       unix.Timeval
		Kind, Code uint16
		Value      int32
	}
	for binary.Read(events, binary.NativeEndian, &event) == nil {
		if event.Kind == unix.EV_KEY && event.Code == keyPower && event.Value == 1 {
			return true
		}
	}
	return false
}
