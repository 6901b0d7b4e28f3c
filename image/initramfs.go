package main

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
	"github.com/u-root/u-root/pkg/cpio"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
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
func makeInitramfs(program []byte, release string, modules []module) ([]byte, error) {
	records := append([]cpio.Record{
		cpio.CharDev("dev/console", 0o600, 5, 1), // the kernel opens it for init before /dev is mounted
		cpio.StaticFile(layout.Init, string(program), 0o755),
		cpio.StaticFile(layout.Release, release+"\n", 0o644),
	}, moduleRecords(path.Join("lib/modules", release), modules)...)
	cpio.MakeAllReproducible(records)

	var packed bytes.Buffer
	compressor, err := zstd.NewWriter(&packed)
	if err != nil {
		return nil, err
	}
	archive := cpio.NewDedupWriter(cpio.Newc.Writer(compressor))
	err = errors.Join(cpio.WriteRecordsAndDirs(archive, records), cpio.WriteTrailer(archive), compressor.Close())
	return packed.Bytes(), err
}

// moduleRecords lays out the modules, with their two indexes in depmod's text formats.
func moduleRecords(dir string, modules []module) []cpio.Record {
	var (
		records          []cpio.Record
		depends, aliases strings.Builder
	)
	for _, m := range modules {
		records = append(records, cpio.StaticFile(path.Join(dir, m.name+".ko"), string(m.code), 0o644))
		fmt.Fprintf(&depends, "%s.ko:", m.name)
		for _, name := range m.depends {
			fmt.Fprintf(&depends, " %s.ko", name)
		}
		fmt.Fprintln(&depends)
		for _, pattern := range m.aliases {
			fmt.Fprintln(&aliases, "alias", pattern, m.name)
		}
	}
	return append(records,
		cpio.StaticFile(path.Join(dir, "modules.dep"), depends.String(), 0o644),
		cpio.StaticFile(path.Join(dir, "modules.alias"), aliases.String(), 0o644))
}
