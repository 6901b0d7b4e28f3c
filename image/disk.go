package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/diskfs/go-diskfs/partition/gpt"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/update/slot"
)

// The disk is a GPT. Where each partition starts, in the order of their numbers, which loader.cfg
// relies on. Only the first has a filesystem, and the firmware never writes to it.
const (
	mib = 1 << 20

	bootAt  = 1 * mib
	biosAt  = bootAt + bootSize
	stateAt = biosAt + 1*mib
	logAt   = stateAt + 1*mib
	// Sticks erase several MiB at once, so the slots keep away from each other and from the log.
	slotAAt  = 96 * mib
	slotBAt  = slotAAt + 96*mib
	diskSize = slotBAt + 96*mib

	bootSize = 64 * mib
	logSize  = 8 * mib
	slotSize = 80 * mib

	sectorSize = 512

	// Every image has the same ids, or no two builds would be the same.
	guidFormat = "6F0B5A17-3C52-4E8D-9B41-BA5A170000%02d"

	// The protective MBR's entry, from its first to its last cylinder, head and sector. UEFI prescribes
	// these, and go-diskfs leaves zeros, which name no sector.
	protectiveSpan   = "\x00\x02\x00\xee\xff\xff\xff"
	protectiveSpanAt = 447

	linuxReserved gpt.Type = "8DA63339-0007-60C0-C436-083AC8230908" // no desktop offers to format it
)

func writeDisk(disk *os.File, loaders loaders, bundle, notices []byte) error {
	bootPartition, err := makeBootPartition(loaders.uefi, notices)
	if err := errors.Join(err, disk.Truncate(diskSize)); err != nil {
		return err
	}
	return errors.Join(
		partitionTable().Write(disk, diskSize),
		writeAt(disk, []byte(protectiveSpan), protectiveSpanAt),
		writeAt(disk, bytes.TrimRight(bootPartition, "\x00"), bootAt), // the rest stays a hole
		loaders.installBIOS(disk, biosAt),
		writeAt(disk, slot.Preamble(slot.Record{State: slot.First}), slotAAt),
		writeAt(disk, bundle, slotAAt+slot.BundleAt),
		writeAt(disk, slot.Preamble(slot.Record{State: slot.Empty}), slotBAt),
	)
}

func partitionTable() *gpt.Table {
	table := &gpt.Table{
		GUID:               fmt.Sprintf(guidFormat, 0),
		LogicalSectorSize:  sectorSize,
		PhysicalSectorSize: sectorSize,
		ProtectiveMBR:      true,
	}
	add := func(name string, kind gpt.Type, start, size uint64) {
		number := len(table.Partitions) + 1
		table.Partitions = append(table.Partitions, &gpt.Partition{
			Index: number, Name: name, Type: kind, GUID: fmt.Sprintf(guidFormat, number), Start: start / sectorSize, Size: size,
		})
	}
	add(layout.BootPartition, gpt.EFISystemPartition, bootAt, bootSize)
	add("basalt-bios", gpt.BIOSBoot, biosAt, stateAt-biosAt)
	add(layout.StatePartition, linuxReserved, stateAt, logAt-stateAt)
	add(layout.LogPartition, linuxReserved, logAt, logSize)
	add(layout.SlotPartition+layout.SlotA, linuxReserved, slotAAt, slotSize)
	add(layout.SlotPartition+layout.SlotB, linuxReserved, slotBAt, slotSize)
	return table
}

func writeAt(f *os.File, content []byte, offset int64) error {
	_, err := f.WriteAt(content, offset)
	return err
}
