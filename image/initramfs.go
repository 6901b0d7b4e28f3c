package main

import (
	"bytes"
	"debug/elf"
	"fmt"
	"os"
	"path"
	"slices"

	"github.com/u-root/u-root/pkg/cpio"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/image/linux"
)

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
	records, err := moduleRecords(path.Join("lib/modules", release), modules)
	if err != nil {
		return nil, err
	}
	return linux.Initramfs(append(records,
		cpio.StaticFile(layout.Init, string(program), 0o755),
		cpio.StaticFile(layout.Release, release+"\n", 0o644)))
}
