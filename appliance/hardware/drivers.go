package hardware

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"

	"github.com/u-root/u-root/pkg/kmodule"
)

// Drivers loads the kernel's modules, by name or by the ids of the devices that they drive.
// It is safe for concurrent use.
type Drivers struct {
	aliases []alias
	probe   func(module, parameters string) error
	seen    sync.Map // device ids
}

// An alias is a line of modules.alias: a shell pattern of device ids, and their module.
type alias struct {
	pattern, module string
	// prefix is the pattern up to its first wildcard. That takes in the bus and usually the
	// vendor and device, so one comparison rules out nearly all of the thousands of aliases.
	prefix string
}

func newAlias(pattern, module string) alias {
	return alias{pattern, module, pattern[:strings.IndexAny(pattern+"*", `*?[\`)]}
}

func (a alias) claims(id string) bool {
	if !strings.HasPrefix(id, a.prefix) {
		return false
	}
	matches, _ := path.Match(a.pattern, id) // a malformed pattern claims nothing
	return matches
}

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
	d := &Drivers{probe: probe}
	for line := range strings.Lines(index) {
		if fields := strings.Fields(line); len(fields) == 3 && fields[0] == "alias" {
			d.aliases = append(d.aliases, newAlias(fields[1], fields[2]))
		}
	}
	return d
}

// Load loads modules, and those that they depend on. One that fails does not stop the others.
// Parameters may follow a name, as in "bonding max_bonds=0", and count only at the first load.
func (d *Drivers) Load(modules ...string) error {
	var failures []error
	for _, module := range modules {
		name, parameters, _ := strings.Cut(module, " ")
		if err := d.probe(name, parameters); err != nil {
			failures = append(failures, fmt.Errorf("module %s: %w", name, err))
		}
	}
	return errors.Join(failures...)
}

// loadFor loads every module that claims a device id, the first time that it sees the id.
func (d *Drivers) loadFor(id string) error {
	if _, seen := d.seen.LoadOrStore(id, true); seen || id == "" {
		return nil
	}
	var modules []string
	for _, a := range d.aliases {
		if a.claims(id) {
			modules = append(modules, a.module)
		}
	}
	return d.Load(modules...)
}

// loadForAll gives drivers to devices, which are folders of /sys.
func (d *Drivers) loadForAll(devices []string) error {
	var failures []error
	for _, device := range devices {
		failures = append(failures, d.loadFor(attribute(device, "modalias")))
	}
	return errors.Join(failures...)
}
