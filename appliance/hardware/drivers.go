package hardware

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/u-root/u-root/pkg/kmodule"
)

// Drivers loads the kernel's modules, by name or by the ids of the devices that they drive.
// It is not safe for concurrent use.
type Drivers struct {
	aliases []alias
	probe   func(module, parameters string) error
	seen    map[string]bool // device ids
}

// An alias is a line of modules.alias: a shell pattern of device ids, and their module.
type alias struct{ pattern, module string }

// Drivers reads the index of the running kernel's modules.
func (m Machine) Drivers() (*Drivers, error) {
	release := attribute(m.root, "proc/sys/kernel/osrelease")
	index, err := os.ReadFile(filepath.Join(m.root, "lib/modules", release, "modules.alias"))
	if err != nil {
		return nil, err
	}
	prober, err := kmodule.NewProber(kmodule.ProbeOpts{RootDir: m.root, KVer: release})
	if err != nil {
		return nil, err
	}
	return newDrivers(string(index), prober.Probe), nil
}

func newDrivers(index string, probe func(module, parameters string) error) *Drivers {
	d := &Drivers{probe: probe, seen: map[string]bool{}}
	for line := range strings.Lines(index) {
		if fields := strings.Fields(line); len(fields) == 3 && fields[0] == "alias" {
			d.aliases = append(d.aliases, alias{fields[1], fields[2]})
		}
	}
	return d
}

// Load loads modules, and those that they depend on. One that fails does not stop the others.
func (d *Drivers) Load(modules ...string) error {
	var failures []error
	for _, module := range modules {
		if err := d.probe(module, ""); err != nil {
			failures = append(failures, fmt.Errorf("module %s: %w", module, err))
		}
	}
	return errors.Join(failures...)
}

// loadFor loads every module that claims a device id, the first time that it sees the id.
func (d *Drivers) loadFor(id string) error {
	if d.seen[id] {
		return nil
	}
	d.seen[id] = true
	var modules []string
	for _, a := range d.aliases {
		if matches, _ := path.Match(a.pattern, id); matches {
			modules = append(modules, a.module)
		}
	}
	return d.Load(modules...)
}
