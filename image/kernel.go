package main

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

// wantedModules go into the image, with what they depend on. Drivers are loaded by device id, so
// a name here is all that it takes to support another device.
var wantedModules = []string{
	"nvme", "ahci", "sd_mod", "virtio_blk", "virtio_scsi", // drives
	"e1000", "e1000e", "virtio_net", // network
	"xhci_pci", "ehci_pci", "usb_storage", "uas", // a boot medium on USB
	"vfat", "nls_cp437", "nls_ascii", "qemu_fw_cfg", // settings
}

// A kernel is an unpacked Debian package. Such a package has no index of its modules, since depmod
// makes that on installation; what the index needs is read here from the few modules that are used.
type kernel struct {
	release   string
	program   string
	moduleDir string
}

type module struct {
	name    string
	code    []byte
	depends []string
	aliases []string // patterns of device ids
}

func findKernel(dir string) (kernel, error) {
	programs, _ := filepath.Glob(filepath.Join(dir, "boot/vmlinuz-*"))
	if len(programs) != 1 {
		return kernel{}, fmt.Errorf("%s holds %d kernels, not one", dir, len(programs))
	}
	release := strings.TrimPrefix(filepath.Base(programs[0]), "vmlinuz-")
	return kernel{release, programs[0], filepath.Join(dir, "lib/modules", release)}, nil
}

// modules reads the named modules and all that they depend on, but for those built into the kernel.
func (k kernel) modules(names []string) ([]module, error) {
	loadable, err := k.list("modules.order")
	if err != nil {
		return nil, err
	}
	done, err := k.list("modules.builtin")
	if err != nil {
		return nil, err
	}
	var modules []module
	for queue := append([]string(nil), names...); len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		if done[name] != "" {
			continue
		}
		if loadable[name] == "" {
			return nil, fmt.Errorf("kernel %s has no module %s", k.release, name)
		}
		m, err := readModule(filepath.Join(k.moduleDir, loadable[name]+".xz"))
		if err != nil {
			return nil, fmt.Errorf("module %s: %w", name, err)
		}
		done[name] = loadable[name]
		modules, queue = append(modules, m), append(queue, m.depends...)
	}
	return modules, nil
}

// list reads a list of modules' paths, and returns them by name.
func (k kernel) list(file string) (map[string]string, error) {
	text, err := os.ReadFile(filepath.Join(k.moduleDir, file))
	paths := map[string]string{}
	for p := range strings.FieldsSeq(string(text)) {
		paths[canonical(strings.TrimSuffix(path.Base(p), ".ko"))] = p
	}
	return paths, err
}

// The kernel takes a dash and an underscore in a module's name to be the same.
func canonical(name string) string { return strings.ReplaceAll(name, "-", "_") }

func readModule(path string) (module, error) {
	file, err := os.Open(path)
	if err != nil {
		return module{}, err
	}
	defer file.Close()
	unpacked, err := xz.NewReader(bufio.NewReader(file))
	if err != nil {
		return module{}, err
	}
	code, err := io.ReadAll(unpacked)
	if err != nil {
		return module{}, err
	}
	object, err := elf.NewFile(bytes.NewReader(code))
	if err != nil {
		return module{}, err
	}
	section := object.Section(".modinfo")
	if section == nil {
		return module{}, fmt.Errorf("%s has no .modinfo section", path)
	}
	info, err := section.Data()
	return describeModule(code, string(info)), err
}

func describeModule(code []byte, info string) module {
	m := module{code: code}
	for entry := range strings.SplitSeq(info, "\x00") {
		switch key, value, _ := strings.Cut(entry, "="); key {
		case "name":
			m.name = value
		case "alias":
			m.aliases = append(m.aliases, value)
		case "depends":
			m.depends = strings.FieldsFunc(canonical(value), func(r rune) bool { return r == ',' })
		}
	}
	return m
}
