package main

import (
	"bytes"
	"debug/elf"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/u-root/u-root/pkg/cpio"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/image/linux"
)

// wantedModules go into the image, with what they depend on. Drivers are loaded by device id, so
// a name here is all that it takes to support another device.
var wantedModules = []string{
	"nvme", "ahci", "sd_mod", "virtio_blk", "virtio_scsi", // drives
	"e1000", "e1000e", "virtio_net", // network
	"xhci_pci", "ehci_pci", "usb_storage", "uas", // a boot medium on USB
	"vfat", "nls_cp437", "nls_ascii", "qemu_fw_cfg", // settings
	"bonding", "8021q", "button", "evdev", "i6300esb", "iTCO_wdt", "lpc_ich", "drivetemp",
}

// readInit refuses a program that the kernel could not start, which would show only as a panic at boot.
func readInit(path string) ([]byte, error) {
	program, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	file, err := elf.NewFile(bytes.NewReader(program))
	if err != nil || file.Machine != elf.EM_X86_64 {
		return nil, fmt.Errorf("%s is not a program for linux/amd64", path)
	}
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		return nil, fmt.Errorf("%s is linked dynamically; build it with CGO_ENABLED=0", path)
	}
	return program, nil
}

// makeInitramfs packs the whole root filesystem: one program and the kernel's modules.
func makeInitramfs(program []byte, release string, modules []linux.Module) ([]byte, error) {
	return linux.Initramfs(append([]cpio.Record{
		cpio.StaticFile(layout.Init, string(program), 0o755),
		cpio.StaticFile(layout.Release, release+"\n", 0o644),
	}, moduleRecords(path.Join("lib/modules", release), modules)...))
}

// moduleRecords lays out the modules, with their two indexes in depmod's text formats.
func moduleRecords(dir string, modules []linux.Module) []cpio.Record {
	var (
		records          []cpio.Record
		depends, aliases strings.Builder
	)
	for _, m := range modules {
		records = append(records, cpio.StaticFile(path.Join(dir, m.Name+".ko"), string(m.Code), 0o644))
		fmt.Fprintf(&depends, "%s.ko:", m.Name)
		for _, name := range m.Depends {
			fmt.Fprintf(&depends, " %s.ko", name)
		}
		fmt.Fprintln(&depends)
		for _, pattern := range m.Aliases {
			fmt.Fprintln(&aliases, "alias", pattern, m.Name)
		}
	}
	return append(records,
		cpio.StaticFile(path.Join(dir, "modules.dep"), depends.String(), 0o644),
		cpio.StaticFile(path.Join(dir, "modules.alias"), aliases.String(), 0o644))
}
