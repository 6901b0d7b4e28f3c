package boot

import (
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// terminalPatience is how long a write waits for a terminal. Scroll Lock must not stop the array.
const terminalPatience = time.Second

// A console writes to all of the kernel's consoles, the screen and the serial port alike, where
// /dev/console is only one of them. Nothing is ever read from it.
type console []*os.File

func openConsole() console {
	var terminals console
	active, _ := os.ReadFile("/sys/class/tty/console/active")
	for name := range strings.FieldsSeq(string(active)) {
		if terminal, err := os.OpenFile("/dev/"+name, os.O_WRONLY|unix.O_NOCTTY|unix.O_NONBLOCK, 0); err == nil {
			terminals = append(terminals, terminal)
		}
	}
	return terminals
}

// Write never fails: a machine need not have a screen, or a serial port.
func (c console) Write(p []byte) (int, error) {
	for _, terminal := range c {
		_ = terminal.SetWriteDeadline(time.Now().Add(terminalPatience))
		_, _ = terminal.Write(p)
	}
	return len(p), nil
}

// pipe returns a file through which other processes write to the console.
func (c console) pipe() (*os.File, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	go func() { _, _ = io.Copy(c, r) }()
	return w, nil
}
