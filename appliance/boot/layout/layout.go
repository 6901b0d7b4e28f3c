// Package layout holds the names on which the firmware and the programs that build and boot it agree.
package layout

const (
	// Init is the basalt binary in the initramfs.
	Init = "/init"
	// Release is the file in the initramfs that names its kernel. No other system has it.
	Release = "/etc/basalt-release"

	// BootPartition is the GPT name of the EFI system partition. A disk that has one is a boot medium.
	BootPartition = "basalt-boot"
	// StatePartition keeps the machine's settings, and LogPartition its log. Neither has a filesystem.
	StatePartition = "basalt-state"
	LogPartition   = "basalt-log"
	// SlotPartition, followed by a slot's name, holds that copy of the firmware.
	SlotPartition = "basalt-slot-"
	SlotA, SlotB  = "a", "b"
	// SlotParameter and TrialParameter are how the kernel's command line tells what the boot loader chose.
	SlotParameter  = "basalt.slot="
	TrialParameter = "basalt.trial=yes"

	// SettingsDir is the folder of the boot partition that holds a file for each setting.
	SettingsDir = "basalt"
	// SettingsItem, followed by a setting's name, is its item in QEMU's fw_cfg.
	SettingsItem = "opt/basalt/"

	// Token is the setting that gives an administrator's token.
	Token = "token"
	// Portal is the setting that gives the address at which initiators reach iSCSI.
	Portal = "portal"
	// NVMePortal is the same for NVMe/TCP.
	NVMePortal = "nvme_portal"
	// Keys is the setting that gives public keys whose updates are accepted.
	Keys = "keys"

	// FingerprintLabel starts the console's line that gives the certificate's fingerprint.
	FingerprintLabel = "Fingerprint"

	HTTPPort  = 80
	HTTPSPort = 443
	ISCSIPort = 3260
	NVMePort  = 4420
)
