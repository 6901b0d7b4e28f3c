package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
)

// Every image has the same serial number and dates, or no two builds would be the same.
const (
	fatSerial = "BA5A1701"
	fatDate   = "1767225600" // 2026-01-01
)

// makeBootPartition leaves the filesystem to dosfstools and mtools, since owners edit it with tools as
// strict as those. The FAT32 of go-diskfs has too small a table and wrong ".." entries, which they refuse.
func makeBootPartition(loader, notices []byte) ([]byte, error) {
	scratch, err := os.MkdirTemp("", "fat")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	const partition, loaderName = "partition", "BOOTX64.EFI"
	for name, content := range map[string][]byte{loaderName: loader, noticesName: notices} {
		if err := os.WriteFile(filepath.Join(scratch, name), content, 0o600); err != nil {
			return nil, err
		}
	}
	for _, words := range [][]string{
		{
			formatter(), "--invariant", "-i", fatSerial, "-n", "BASALT", "-F", "32", "-h", fmt.Sprint(bootAt / sectorSize),
			"-C", partition, fmt.Sprint(bootSize >> 10),
		},
		{"mmd", "-i", partition, "::/EFI", "::/EFI/BOOT", "::/" + layout.SettingsDir},
		{"mcopy", "-i", partition, loaderName, "::/EFI/BOOT"},
		{"mcopy", "-i", partition, noticesName, "::/"},
	} {
		command := exec.Command(words[0], words[1:]...)
		command.Dir, command.Env = scratch, []string{"SOURCE_DATE_EPOCH=" + fatDate, "TZ=UTC", "HOME=" + scratch}
		if _, err := output(command); err != nil {
			return nil, fmt.Errorf("making the boot partition with dosfstools and mtools: %w", err)
		}
	}
	return os.ReadFile(filepath.Join(scratch, partition))
}

// formatter also looks where Debian keeps mkfs.fat, outside an ordinary user's path.
func formatter() string {
	if path, err := exec.LookPath("mkfs.fat"); err == nil {
		return path
	}
	return "/sbin/mkfs.fat"
}
