package main

import (
	_ "embed"
	"errors"
	"fmt"
	"io"
	"os"
	"path"

	"github.com/diskfs/go-diskfs/backend/file"
	"github.com/diskfs/go-diskfs/filesystem"
	"github.com/diskfs/go-diskfs/filesystem/fat32"
	"github.com/diskfs/go-diskfs/partition/gpt"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
)

// The disk is a GPT with one FAT32 partition, and raw ones for settings and the log at its end:
//
//	0      1 MiB   2 MiB                              511 MiB  512 MiB
//	| GPT  | free  | EFI system partition             | GPT    |
//
// The free MiB is where a boot loader for BIOS would go. The partition has room for several
// slots of maxSlot bytes, so that an update never has to overwrite the one that is running.
const (
	sectorSize     = 512
	diskSize       = 512 << 20
	partitionStart = 2 << 20
	partitionSize  = diskSize - partitionStart - 10<<20
	maxSlot        = 128 << 20

	// Every image has the same ids and dates, or no two builds would be the same.
	diskGUID      = "6F0B5A17-3C52-4E8D-9B41-BA5A17000000"
	partitionGUID = "6F0B5A17-3C52-4E8D-9B41-BA5A17000001"
	fileDate      = "1767225600" // 2026-01-01
)

//go:embed grub.cfg
var grubConfig []byte

func writeDisk(disk *os.File, loader, vmlinuz, initramfs []byte) error {
	if size := len(vmlinuz) + len(initramfs); size > maxSlot {
		return fmt.Errorf("kernel and initramfs take %d bytes, and a slot holds %d", size, maxSlot)
	}
	// go-diskfs takes its dates from nowhere else.
	if err := errors.Join(os.Setenv("SOURCE_DATE_EPOCH", fileDate), disk.Truncate(diskSize)); err != nil {
		return err
	}
	if err := partitionTable().Write(disk, diskSize); err != nil {
		return err
	}
	fs, err := fat32.Create(file.New(disk, false), partitionSize, partitionStart, sectorSize, "BASALT", true)
	if err != nil {
		return err
	}
	return errors.Join(
		addFile(fs, "/EFI/BOOT/BOOTX64.EFI", loader),
		addFile(fs, "/EFI/debian/grub.cfg", grubConfig), // the path is built into Debian's GRUB
		addFile(fs, "/slots/a/vmlinuz", vmlinuz),
		addFile(fs, "/slots/a/initramfs", initramfs),
		fs.Mkdir("/"+layout.SettingsDir),
	)
}

func partitionTable() *gpt.Table {
	return &gpt.Table{
		GUID:               diskGUID,
		LogicalSectorSize:  sectorSize,
		PhysicalSectorSize: sectorSize,
		ProtectiveMBR:      true,
		Partitions: []*gpt.Partition{{
			Index: 1,
			Type:  gpt.EFISystemPartition,
			Name:  layout.BootPartition,
			GUID:  partitionGUID,
			Start: partitionStart / sectorSize,
			Size:  partitionSize,
		}, {
			Index: 2,
			Type:  gpt.LinuxFilesystem,
			Name:  layout.StatePartition,
			GUID:  "6F0B5A17-3C52-4E8D-9B41-BA5A17000002",
			Start: (partitionStart + partitionSize) / sectorSize,
			Size:  1 << 20,
		}, {
			Index: 3,
			Type:  gpt.LinuxFilesystem,
			Name:  layout.LogPartition,
			GUID:  "6F0B5A17-3C52-4E8D-9B41-BA5A17000003",
			Start: (partitionStart + partitionSize + 1<<20) / sectorSize,
			Size:  8 << 20,
		}},
	}
}

func addFile(fs filesystem.FileSystem, name string, content []byte) error {
	if err := fs.Mkdir(path.Dir(name)); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	f, err := fs.OpenFile(name, os.O_CREATE|os.O_RDWR)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return errors.Join(writeAll(f, content), f.Close())
}

func writeAll(w io.Writer, content []byte) error {
	_, err := w.Write(content)
	return err
}
