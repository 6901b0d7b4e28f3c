// Package hardware finds the machine's devices and gives them drivers.
package hardware

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// A Machine is the hardware as the kernel shows it under /sys and /proc. It keeps no state:
// every answer is of the moment.
type Machine struct {
	root string // "/", but for tests
}

// Local is the machine that this process runs on.
func Local() Machine { return Machine{root: "/"} }

// Memory is the RAM that the kernel has to give, in bytes.
func (m Machine) Memory() (int64, error) {
	path := filepath.Join(m.root, "proc/meminfo")
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	var kib int64
	if _, err := fmt.Sscanf(string(text), "MemTotal: %d kB", &kib); err != nil {
		return 0, fmt.Errorf("%s: %w", path, err)
	}
	return kib << 10, nil
}

func (m Machine) glob(pattern string) []string {
	paths, _ := filepath.Glob(filepath.Join(m.root, pattern)) // only a malformed pattern fails
	return paths
}

// attribute reads a sysfs file. Devices come and go at any time, so one that cannot be read is empty.
func attribute(path ...string) string {
	value, _ := os.ReadFile(filepath.Join(path...))
	return strings.TrimSpace(string(value))
}
