package console

import (
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// writePatience is how long a write waits for a terminal. Scroll Lock must not stop the array.
const writePatience = time.Second

// A Terminal is the screen and its keyboard, or a serial port.
type Terminal struct{ file *os.File }

// Terminals are all of the kernel's consoles, where /dev/console is only one of them.
type Terminals []Terminal

// Open leaves out what does not open: a machine need not have a screen, or a serial port.
func Open() (terminals Terminals) {
	active, _ := os.ReadFile("/sys/class/tty/console/active")
	for name := range strings.FieldsSeq(string(active)) {
		if file, err := os.OpenFile("/dev/"+name, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0); err == nil {
			terminals = append(terminals, Terminal{file})
		}
	}
	return terminals
}

// Write never fails.
func (all Terminals) Write(p []byte) (int, error) {
	for _, t := range all {
		_, _ = t.Write(p)
	}
	return len(p), nil
}

func (t Terminal) Write(p []byte) (int, error) {
	_ = t.file.SetWriteDeadline(time.Now().Add(writePatience))
	return t.file.Write(p)
}

func (t Terminal) echo(on bool) {
	raw, err := t.file.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		if modes, err := unix.IoctlGetTermios(int(fd), unix.TCGETS); err == nil {
			if modes.Lflag = modes.Lflag&^unix.ECHO | unix.ECHONL; on {
				modes.Lflag |= unix.ECHO
			}
			_ = unix.IoctlSetTermios(int(fd), unix.TCSETS, modes)
		}
	})
}

// lines passes on what is typed, until the terminal fails. The kernel edits and bounds each line.
func (t Terminal) lines(stop <-chan struct{}) <-chan string {
	typed := make(chan string)
	go func() {
		line := make([]byte, 4096)
		for {
			n, err := t.file.Read(line)
			if err != nil && !errors.Is(err, io.EOF) { // which is only Ctrl-D
				return
			}
			select {
			case typed <- strings.TrimRight(string(line[:n]), "\r\n"):
			case <-stop:
				return
			}
		}
	}()
	return typed
}
