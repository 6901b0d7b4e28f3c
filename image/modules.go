package main

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
	"github.com/u-root/u-root/pkg/cpio"

	"github.com/basalt-storage/basalt/image/linux"
)

// wantedModules go into the image, with what they depend on. Drivers are loaded by device id, so
// a name here is all that it takes to support another device.
var wantedModules = []string{
	"nvme", "vmd", "ahci", "ata_piix", "sd_mod", "drivetemp", "ses", // drives
	"mpt3sas", "mpi3mr", "megaraid_sas", "smartpqi", "hpsa", "aacraid", "mvsas", "pm80xx", // SAS
	"virtio_blk", "virtio_scsi", "virtio_net", "virtio_rng", "qemu_fw_cfg", // QEMU
	"vmw_pvscsi", "mptsas", "mptspi", "vmxnet3", // VMware
	"hv_storvsc", "hv_netvsc", "pci_hyperv", "hyperv_keyboard", // Hyper-V
	"e1000", "e1000e", "igb", "igbvf", "igc", "ixgbe", "ixgbevf", "i40e", "iavf", "ice", // Intel
	"mlx4_en", "mlx5_core", // Mellanox
	"tg3", "broadcom", "bnxt_en", // Broadcom
	"r8169", "realtek", "8139cp", // Realtek
	"bonding", "8021q", "tcp_bbr", "sch_fq", // network
	"xhci_pci", "ehci_pci", "uhci_hcd", "ohci_pci", "usb_storage", "uas", "usbhid", "hid_generic", // USB
	"vfat", "nls_cp437", "nls_ascii", // settings
	"tpm_tis", "tpm_crb", // TPMs
	"button", "evdev", // the power button
	"iTCO_wdt", "lpc_ich", "i2c_i801", "sp5100_tco", "wdat_wdt", "hpwdt", "i6300esb", // watchdogs
}

// A driver may ask the kernel to run modprobe, and there is none. These two tables say ahead of
// time what would be asked for.
var (
	// loadBefore gives a card the driver of its PHY, which would otherwise get the generic one.
	loadBefore = map[string][]string{"tg3": {"broadcom"}}
	// loadWith has a module answer to the device ids of the one that it completes.
	loadWith = map[string]string{"mlx4_en": "mlx4_core"}
)

// readModules returns the image's modules, each with all that must be loaded before it in Depends.
func readModules(kernel linux.Kernel) ([]linux.Module, error) {
	modules, err := kernel.Modules(wantedModules)
	if err != nil {
		return nil, err
	}
	byName := map[string]linux.Module{}
	for _, m := range modules {
		byName[m.Name] = m
	}
	for i, m := range modules {
		for _, name := range slices.Concat(m.Prefers, loadBefore[m.Name]) {
			if _, carried := byName[name]; !carried {
				return nil, fmt.Errorf("module %s wants %s loaded first, which is not in the image", m.Name, name)
			}
			modules[i].Depends = append(modules[i].Depends, name)
		}
		modules[i].Aliases = slices.Concat(m.Aliases, byName[loadWith[m.Name]].Aliases)
	}
	return modules, nil
}

// moduleRecords lays out the modules, with their two indexes in depmod's text formats. A machine
// uses few of them and the root filesystem is RAM, so each stays compressed until it is loaded.
func moduleRecords(dir string, modules []linux.Module) ([]cpio.Record, error) {
	const suffix = ".ko.zst"
	compressor, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression))
	if err != nil {
		return nil, err
	}
	var (
		records          []cpio.Record
		depends, aliases strings.Builder
	)
	for _, m := range modules {
		records = append(records, cpio.StaticFile(path.Join(dir, m.Name+suffix), string(compressor.EncodeAll(m.Code, nil)), 0o644))
		fmt.Fprintf(&depends, "%s%s:", m.Name, suffix)
		for _, name := range m.Depends {
			fmt.Fprintf(&depends, " %s%s", name, suffix)
		}
		fmt.Fprintln(&depends)
		for _, pattern := range m.Aliases {
			fmt.Fprintln(&aliases, "alias", pattern, m.Name)
		}
	}
	return append(records,
		cpio.StaticFile(path.Join(dir, "modules.dep"), depends.String(), 0o644),
		cpio.StaticFile(path.Join(dir, "modules.alias"), aliases.String(), 0o644)), nil
}
