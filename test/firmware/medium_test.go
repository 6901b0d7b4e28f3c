package firmware

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/diskfs/go-diskfs/backend/file"
	"github.com/diskfs/go-diskfs/filesystem/fat32"

	"github.com/basalt-storage/basalt/test/harness"
)

const bootAt, bootSize = 1 << 20, 64 << 20

func run(t *testing.T, tool string, args ...string) string {
	t.Helper()
	harness.Require(t, tool)
	output, err := harness.Run(t.Context(), tool, args...)
	must(t, err)
	return output
}

func copyOfImage(t *testing.T) string {
	assemble(t, 0) // skips the test if nothing was built
	path := filepath.Join(t.TempDir(), "basalt.img")
	run(t, "cp", "--sparse=always", image, path)
	return path
}

// imageWithFile copies the image and writes a file to the copy's boot partition.
func imageWithFile(t *testing.T, name, content string) string {
	medium, source := copyOfImage(t), filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(source, []byte(content), 0o600))
	run(t, "mcopy", "-i", medium+"@@1M", source, "::"+name)
	return medium
}

// paste runs the commands under a heading of docs/tasks/updates.md on a medium, beside a new image and a public key.
func paste(t *testing.T, heading, medium string, key []byte) error {
	harness.Require(t, "mcopy")
	blocks, err := harness.Pasted("tasks/updates.md", heading)
	must(t, err)
	dir := t.TempDir()
	fresh, err := filepath.Abs(image)
	must(t, errors.Join(err, os.Symlink(fresh, filepath.Join(dir, "basalt.img")), os.WriteFile(filepath.Join(dir, "basalt.key.pub"), key, 0o600)))
	shell := exec.CommandContext(t.Context(), "sh", "-ec", strings.Join(blocks, "\n"))
	shell.Dir, shell.Env = dir, append(os.Environ(), "MEDIUM="+medium)
	if output, err := shell.CombinedOutput(); err != nil {
		return errors.Join(err, errors.New(string(output)))
	}
	return nil
}

const (
	givingAKey = "Putting a key on the medium"
	mendingFAT = "If mcopy refuses the medium"
)

// expectSoundFAT wants no remark at all: fsck.fat prints only its name and a summary.
func expectSoundFAT(t *testing.T, medium string) {
	t.Helper()
	partition := filepath.Join(t.TempDir(), "partition")
	run(t, "dd", "if="+medium, "of="+partition, "bs=1M", "skip=1", "count=64", "conv=sparse")
	if report := run(t, "fsck.fat", "-n", partition); strings.Count(report, "\n") != 2 {
		t.Errorf("fsck.fat says:\n%s", report)
	}
}

func TestOtherToolsAcceptTheBootPartition(t *testing.T) {
	medium := copyOfImage(t)
	expectSoundFAT(t, medium)
	for _, key := range []string{"a key", "its replacement"} {
		must(t, paste(t, givingAKey, medium, []byte(key)))
		if got := run(t, "mtype", "-i", medium+"@@1M", "::/basalt/keys"); got != key {
			t.Errorf("the medium has %q, want %q", got, key)
		}
	}
	expectSoundFAT(t, medium)
	if run(t, "mtype", "-i", medium+"@@1M", "::/NOTICES.txt") != string(readFile(t, built("NOTICES.txt"))) {
		t.Error("the medium's notices differ from the build's")
	}
}

func TestTheFirstReleasesBootPartitionCanBeMended(t *testing.T) {
	medium := copyOfImage(t)
	disk, err := os.OpenFile(medium, os.O_RDWR, 0)
	must(t, err)
	defer disk.Close()
	_, err = fat32.Create(file.New(disk, false), bootSize, bootAt, 512, "BASALT", true) // as that release did
	must(t, err)
	// Unlike the new image, a stick that has been in use has something in every partition.
	used := bytes.Repeat([]byte("used"), 1<<18)
	for at := int64(bootAt + bootSize); at < 80<<20; at += int64(len(used)) {
		_, err = disk.WriteAt(used, at)
		must(t, err)
	}
	before := filepath.Join(t.TempDir(), "before")
	run(t, "cp", "--sparse=always", medium, before)

	if err := paste(t, givingAKey, medium, []byte("a key")); err == nil || !strings.Contains(err.Error(), "Too few sectors in FAT") {
		t.Fatalf("before mending: %v", err)
	}
	must(t, paste(t, mendingFAT, medium, nil))
	must(t, paste(t, givingAKey, medium, []byte("a key")))
	expectSoundFAT(t, medium)
	run(t, "cmp", "--bytes=1M", before, medium)
	run(t, "cmp", "--ignore-initial=65M", before, medium)
}

// Updates never rewrite the table, so every later firmware and manual must fit these places.
func TestThePartitionsStayWhereTheyWereReleased(t *testing.T) {
	type partition struct {
		Name        string
		Start, Size int // in sectors
	}
	var listing struct {
		PartitionTable struct{ Partitions []partition }
	}
	must(t, json.Unmarshal([]byte(run(t, "sfdisk", "--json", copyOfImage(t))), &listing))
	if got := listing.PartitionTable.Partitions; !slices.Equal(got, []partition{
		{"basalt-boot", 2048, 131072},
		{"basalt-bios", 133120, 2048},
		{"basalt-state", 135168, 2048},
		{"basalt-log", 137216, 16384},
		{"basalt-slot-a", 196608, 163840},
		{"basalt-slot-b", 393216, 163840},
	}) {
		t.Errorf("the partitions are %v", got)
	}
}

func TestOtherToolsAcceptThePartitionTable(t *testing.T) {
	medium := copyOfImage(t)
	if report := run(t, "sgdisk", "--verify", medium); !strings.HasPrefix(strings.TrimSpace(report), "No problems found") {
		t.Errorf("sgdisk says:\n%s", report)
	}
	// Given the same partitions, sfdisk must write the same bytes: the protective MBR and both tables.
	script := filepath.Join(t.TempDir(), "script")
	must(t, os.WriteFile(script, []byte(run(t, "sfdisk", "--dump", medium)), 0o600))
	run(t, "sh", "-ec", `PATH=$PATH:/usr/sbin:/sbin; sfdisk --no-reread --no-tell-kernel --wipe never "$0" <"$1"`, medium, script)
	run(t, "cmp", image, medium)
}
