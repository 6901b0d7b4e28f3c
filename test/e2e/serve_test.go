package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

var anyPorts = []string{"--http", "127.0.0.1:0", "--iscsi", "127.0.0.1:0", "--nvme", "127.0.0.1:0"}

func TestProvisioningAndMasking(t *testing.T) {
	s := serve(t)
	mine := s.fill("mine", s.smallImage(1))
	s.do("POST /hosts", harness.Object{"name": "other", "iqns": []string{"IQN.2026-01.Test:Other"}})
	s.do("POST /volumes", harness.Object{"name": "theirs", "size": "3G"})
	s.do("POST /volumes/theirs/attachments", harness.Object{"host": "other"})
	sees := func(initiator string) string {
		listing, err := harness.Run(s.ctx, "iscsi-ls", "-s", "-i", initiator, "iscsi://"+s.Portal)
		s.ok(err)
		return listing
	}
	if own, other := sees(harness.Initiator), sees("iqn.2026-01.test:other"); strings.Count(own, "DIRECT_ACCESS") != 1 ||
		!strings.Contains(own, "Size:15M") || strings.Count(other, "DIRECT_ACCESS") != 1 || !strings.Contains(other, "Size:2G") {
		t.Fatalf("one host sees:\n%sand the other:\n%s", own, other)
	}
	stranger := mine.Disk
	stranger.Initiator = "iqn.2026-01.test:stranger"
	if listing := sees(stranger.Initiator); strings.Contains(listing, mine.Target) {
		t.Fatalf("a stranger sees:\n%s", listing)
	}
	s.fails(stranger.IO(s.ctx, "read 0 4k"), "log in")

	var volume struct{ WWN string }
	s.ok(s.Do(s.ctx, http.MethodGet, "/volumes/mine", nil, &volume))
	serial, err := harness.Run(s.ctx, "iscsi-inq", "-i", mine.Initiator, "-e", "1", "-c", "128", mine.URL())
	if s.ok(err); len(volume.WWN) != 32 || !strings.Contains(serial, volume.WWN) {
		t.Fatalf("the WWN is %s, and the host sees %s", volume.WWN, serial)
	}

	s.do("PATCH /volumes/mine", harness.Object{"size": "3TiB"})
	s.ok(mine.IO(s.ctx, "write -P 7 2500G 1M", "read -P 7 2500G 1M"))
	s.do("PATCH /volumes/mine", harness.Object{"size": "1PiB"})
	capacity, err := harness.Run(s.ctx, "iscsi-readcapacity16", "-i", mine.Initiator, "-s", mine.URL())
	if s.ok(err); strings.TrimSpace(capacity) != fmt.Sprint(1<<50) {
		t.Fatalf("a pebibyte has %s bytes", capacity)
	}
	s.do("DELETE /volumes/mine/attachments/"+harness.Host, nil)
	s.fails(mine.IO(s.ctx, "read 0 4k"), "LOGICAL_UNIT_NOT_SUPPORTED")
	s.finish()
}

func TestSIGTERMKeepsWhatWasNeverFlushed(t *testing.T) {
	s := serve(t)
	db := s.fill("db", s.smallImage(1))
	cached := s.provision("cached", 1<<20)
	s.do("PATCH /volumes/cached", harness.Object{"write_cache": "back"})
	_, err := harness.Run(s.ctx, "qemu-io", "-t", "unsafe", "--image-opts", cached.ImageOpts(), "-c", "write -P 9 512 8k")
	s.ok(err)
	s.finish()
	s.restart()
	s.verify(db)
	s.ok(cached.IO(s.ctx, "read -P 9 512 8k"))
	s.finish()
}

func TestASecondControllerIsRefused(t *testing.T) {
	s := serve(t)
	db := s.fill("db", s.smallImage(1))
	_, err := s.basalt(slices.Concat([]string{"serve", "--dir", s.Dir}, anyPorts)...)
	s.fails(err, "in use by another")
	_, err = s.basalt(slices.Concat([]string{"serve", "--dir", t.TempDir(), "--drive", s.DrivePath(2)}, anyPorts)...)
	s.fails(err, "drive2.img: the drive is in use")
	s.fails(s.Check(s.ctx), "in use by another")
	s.verify(db)
	s.finish()
}

func TestForeignDrivesAreLeftUntouched(t *testing.T) {
	other := serve(t)
	other.finish()
	s := serve(t)
	db := s.fill("db", s.smallImage(1))
	s.ok(s.Stop())
	s.removeDrives(1)
	_, err := harness.Run(s.ctx, "mke2fs", "-q", "-t", "ext4", s.blankDrive(s.DrivePath(1)))
	s.ok(err)
	s.ok(os.Rename(other.DrivePath(4), s.DrivePath(4)))
	before := s.digest(s.DrivePath(1), s.DrivePath(4))

	s.restart()
	s.verify(db, s.fill("more", s.smallImage(2)))
	for n, state := range map[int]string{1: "foreign", 4: "other_array"} {
		if !strings.Contains(s.Log(), `left untouched" drive=`+s.DrivePath(n)) || !slices.Contains(s.list("/drives", "state"), state) {
			t.Errorf("drive %d is not named as %s", n, state)
		}
		s.fails(s.Do(s.ctx, http.MethodPost, "/drives", harness.Object{"path": s.DrivePath(n)}, nil), s.DrivePath(n)+" is refused")
	}
	s.await("healthy")
	s.finish()
	if s.digest(s.DrivePath(1), s.DrivePath(4)) != before {
		t.Fatal("a foreign drive was written to")
	}
}

func TestAFailedArrayComesUpWhenItsDrivesReturn(t *testing.T) {
	s := serve(t)
	db := s.fill("db", s.smallImage(1))
	s.ok(s.Stop())
	away := t.TempDir()
	move := func(from, to string, numbers ...int) {
		for _, n := range numbers {
			name := filepath.Base(s.DrivePath(n))
			s.ok(os.Rename(filepath.Join(from, name), filepath.Join(to, name)))
		}
	}
	move(s.Dir, away, 0, 1, 2, 3, 4, 5)
	s.restart()
	if _, err := os.Stat(s.DrivePath(0)); s.array().State != "failed" || err == nil {
		t.Fatalf("with no drive files, the array is %+v", s.array())
	}
	s.ok(s.Stop())
	move(away, s.Dir, 0, 2, 4)
	s.restart()
	if array := s.array(); array.State != "failed" || !slices.Equal(array.MissingDrives, []string{s.DrivePath(1), s.DrivePath(3), s.DrivePath(5)}) {
		t.Fatalf("%+v", array)
	}
	move(away, s.Dir, 1, 3, 5)
	s.await("healthy")
	s.verify(db)
	s.finish()
}

func TestTheDrivesAloneBringTheArrayUpElsewhere(t *testing.T) {
	first := serve(t)
	db := first.fill("db", first.smallImage(1))
	first.Kill()
	var flags []string
	for i, n := range []int{5, 3, 1, 0, 4, 2} {
		path := filepath.Join(t.TempDir(), string(rune('a'+i))+",disk")
		first.ok(os.Rename(first.DrivePath(n), path))
		flags = append(flags, "--drive", path)
	}
	s := serve(t, flags...)
	db.Portal = s.Portal
	s.verify(db)
	s.finish()
}

func TestBlankDrivesThatAreGivenWaitToBeFormatted(t *testing.T) {
	s, flags := newScene(t), []string{"--parity", "1"}
	for range 3 {
		flags = append(flags, "--drive", s.blankDrive(filepath.Join(t.TempDir(), "disk")))
	}
	s.start(t.TempDir(), flags...)
	s.await("unconfigured")
	s.do("POST /array", nil)
	db := s.fill("db", s.smallImage(1))
	s.finish()

	s.start(s.Dir) // the directory remembers the drives
	db.Portal = s.Portal
	s.verify(db)
	if _, err := os.Stat(s.DrivePath(0)); err == nil || !strings.Contains(s.Log(), "parity 1") {
		t.Fatal("drive files were made, or the parity was not the one given")
	}
	s.finish()
}

func TestAnInterruptedFirstStartIsDoneAgain(t *testing.T) {
	s, dir := newScene(t), t.TempDir()
	_, err := s.basalt(slices.Concat([]string{"serve", "--dir", dir, "--drives", "3", "--parity", "3"}, small, anyPorts)...)
	s.fails(err, "parity")
	// This is what a kill leaves while the files are being made.
	s.ok(os.WriteFile(filepath.Join(dir, "first-start-unfinished"), nil, 0o600))
	s.blankDrive(filepath.Join(dir, "drive0.img"))
	s.ok(os.WriteFile(filepath.Join(dir, "drive1.img"), nil, 0o600))
	s.start(dir)
	db := s.fill("db", s.smallImage(1))
	s.Kill()
	s.restart()
	if s.verify(db); s.array().RawBytes != 6*driveSize {
		t.Fatalf("%+v", s.array())
	}
	s.finish()
}
