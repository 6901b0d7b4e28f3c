// Package linux reads Debian's kernel package and packs initramfs archives, for the firmware and for test guests.
package linux

import (
	"bufio"
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/ulikunitz/xz"
)

// A Kernel is an unpacked Debian package. Such a package has no index of its modules, since depmod
// makes that on installation; what the index needs is read here from the few modules that are used.
type Kernel struct {
	Release   string
	Program   string
	moduleDir string
}

type Module struct {
	Name    string
	Code    []byte
	Depends []string
	Prefers []string // modules to load before it, though it uses none of their symbols
	Aliases []string // patterns of device ids
}

func FindKernel(dir string) (Kernel, error) {
	programs, _ := filepath.Glob(filepath.Join(dir, "boot/vmlinuz-*"))
	if len(programs) != 1 {
		return Kernel{}, fmt.Errorf("%s holds %d kernels, not one", dir, len(programs))
	}
	release := strings.TrimPrefix(filepath.Base(programs[0]), "vmlinuz-")
	return Kernel{release, programs[0], filepath.Join(dir, "lib/modules", release)}, nil
}

// Modules reads the named modules and all that they depend on, but for those built into the kernel.
func (k Kernel) Modules(names []string) ([]Module, error) {
	loadable, err := k.list("modules.order")
	if err != nil {
		return nil, err
	}
	done, err := k.list("modules.builtin")
	if err != nil {
		return nil, err
	}
	var modules []Module
	for queue := append([]string(nil), names...); len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		if done[name] != "" {
			continue
		}
		if loadable[name] == "" {
			return nil, fmt.Errorf("kernel %s has no module %s", k.Release, name)
		}
		m, err := readModule(filepath.Join(k.moduleDir, loadable[name]+".xz"))
		if err != nil {
			return nil, fmt.Errorf("module %s: %w", name, err)
		}
		done[name] = loadable[name]
		modules, queue = append(modules, m), append(queue, m.Depends...)
	}
	return modules, nil
}

// list reads a list of modules' paths, and returns them by name.
func (k Kernel) list(file string) (map[string]string, error) {
	text, err := os.ReadFile(filepath.Join(k.moduleDir, file))
	paths := map[string]string{}
	for p := range strings.FieldsSeq(string(text)) {
		paths[canonical(strings.TrimSuffix(path.Base(p), ".ko"))] = p
	}
	return paths, err
}

// The kernel takes a dash and an underscore in a module's name to be the same.
func canonical(name string) string { return strings.ReplaceAll(name, "-", "_") }

func readModule(path string) (Module, error) {
	file, err := os.Open(path)
	if err != nil {
		return Module{}, err
	}
	defer file.Close()
	unpacked, err := xz.NewReader(bufio.NewReader(file))
	if err != nil {
		return Module{}, err
	}
	code, err := io.ReadAll(unpacked)
	if err != nil {
		return Module{}, err
	}
	object, err := elf.NewFile(bytes.NewReader(code))
	if err != nil {
		return Module{}, err
	}
	section := object.Section(".modinfo")
	if section == nil {
		return Module{}, fmt.Errorf("%s has no .modinfo section", path)
	}
	info, err := section.Data()
	return describeModule(code, string(info)), err
}

func describeModule(code []byte, info string) Module {
	m := Module{Code: code}
	for entry := range strings.SplitSeq(info, "\x00") {
		switch key, value, _ := strings.Cut(entry, "="); key {
		case "name":
			m.Name = value
		case "alias":
			m.Aliases = append(m.Aliases, value)
		case "softdep":
			before, _, _ := strings.Cut(canonical(value), "post:")
			m.Prefers = append(m.Prefers, strings.Fields(strings.TrimPrefix(before, "pre:"))...)
		case "depends":
			m.Depends = strings.FieldsFunc(canonical(value), func(r rune) bool { return r == ',' })
		}
	}
	return m
}
