package main

import (
	"bytes"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
)

//go:embed loader.cfg
var loaderScript []byte

// loaderModules are all that a bundle's script can ever use on this medium.
var loaderModules = []string{
	"memdisk", "tar", "part_gpt", "normal", "configfile", "loadenv", "regexp", "test", "echo", "sleep", "reboot",
	"serial", "linux",
}

// loaders are GRUB, with its modules and its script built in.
type loaders struct {
	uefi       []byte
	boot, core []byte // for BIOS: the first sector, and the rest, which that loads
}

func makeLoaders(dir string) (loaders, error) {
	uefi, uefiErr := makeGrub(dir, "x86_64-efi", "efi_gop")
	core, coreErr := makeGrub(dir, "i386-pc", "biosdisk")
	boot, bootErr := os.ReadFile(filepath.Join(dir, "usr/lib/grub/i386-pc/boot.img"))
	return loaders{uefi, boot, core}, errors.Join(uefiErr, coreErr, bootErr)
}

func makeGrub(dir, platform, driver string) ([]byte, error) {
	scratch, err := os.MkdirTemp("", "grub")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	memdisk, loader := filepath.Join(scratch, "memdisk"), filepath.Join(scratch, "loader")
	archive := append(bundle.Member("boot/grub/grub.cfg", loaderScript), make([]byte, 2*bundle.BlockSize)...)
	if err := os.WriteFile(memdisk, archive, 0o600); err != nil {
		return nil, err
	}
	args := []string{
		"--format", platform, "--directory", filepath.Join(dir, "usr/lib/grub", platform),
		"--memdisk", memdisk, "--prefix", "(memdisk)/boot/grub", "--output", loader, driver,
	}
	command := exec.Command(filepath.Join(dir, "usr/bin/grub-mkimage"), slices.Concat(args, loaderModules)...)
	command.Env = []string{"LD_LIBRARY_PATH=" + filepath.Join(dir, "usr/lib/x86_64-linux-gnu")}
	if _, err := output(command); err != nil {
		return nil, err
	}
	return os.ReadFile(loader)
}

func output(command *exec.Cmd) ([]byte, error) {
	var complaints bytes.Buffer
	command.Stderr = &complaints
	text, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", command.Path, err, bytes.TrimSpace(complaints.Bytes()))
	}
	return text, nil
}

// installBIOS does what grub-bios-setup would, which wants root and a real disk. The offsets are
// those of GRUB's include/grub/i386/pc/boot.h.
func (l loaders) installBIOS(disk *os.File, coreAt int64) error {
	const (
		coreSectorAt = 0x5c
		driveCheckAt = 0x66
		codeSize     = 0x1b8 // the partition table follows
		restSectorAt = sectorSize - 12
	)
	boot, core, sector := slices.Clone(l.boot[:codeSize]), slices.Clone(l.core), uint64(coreAt/sectorSize)
	binary.LittleEndian.PutUint64(boot[coreSectorAt:], sector)
	copy(boot[driveCheckAt:], "\x90\x90") // turns on the check for a BIOS that passes a wrong drive number
	binary.LittleEndian.PutUint64(core[restSectorAt:], sector+1)
	return errors.Join(writeAt(disk, boot, 0), writeAt(disk, core, coreAt))
}
