package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// until waits for a condition, for at most the test's patience.
func (s *scene) until(what string, holds func() bool) {
	s.t.Helper()
	s.ok(harness.Eventually(s.ctx, func() error {
		if !holds() {
			return fmt.Errorf("still waiting for %s; the alerts are %q", what, s.list("/alerts", "message"))
		}
		return nil
	}))
}

func (s *scene) hasAlert(kind string) bool { return slices.Contains(s.list("/alerts", "kind"), kind) }

// copyApart copies a stopped array into a directory of its own, and starts that.
func (s *scene) copyApart() *scene {
	s.t.Helper()
	twin, dir := newScene(s.t), s.t.TempDir()
	for n := range 6 {
		s.ok(harness.CopyDrive(s.ctx, s.DrivePath(n), filepath.Join(dir, filepath.Base(s.DrivePath(n)))))
	}
	twin.start(dir)
	return twin
}

type way struct {
	ID      string
	LeftOut []string `json:"left_out_drives"`
	Volumes []struct{ Name string }
}

func (s *scene) ways() []way {
	s.t.Helper()
	var recovery struct{ Ways []way }
	s.ok(json.Unmarshal([]byte(s.cli("recover --json")), &recovery))
	return recovery.Ways
}

func (s *scene) pathsOf(numbers ...int) (paths []string) {
	for _, n := range numbers {
		paths = append(paths, s.DrivePath(n))
	}
	return paths
}

func TestADriveOfACopyThatRanApartIsLeftAlone(t *testing.T) {
	s := serveForCLI(t)
	db := s.fill("db", s.smallImage(1))
	s.ok(s.Stop())
	twin := s.copyApart()
	s.restart()
	later := s.fill("later", s.smallImage(2))
	s.ok(s.Stop())
	for range 3 {
		s.ok(twin.Stop())
		twin.restart()
	}
	s.ok(twin.Stop())
	stranger, duplicate := s.DrivePath(6), s.DrivePath(7)
	s.ok(os.Rename(twin.DrivePath(2), stranger))
	s.ok(harness.CopyDrive(s.ctx, s.DrivePath(4), duplicate))
	before := harness.LastWritten(t, stranger, duplicate)

	s.restart()
	s.verify(db, later)
	s.cli("alert list", "drive6.img is left untouched", "run apart", "drive7.img is left untouched", "second copy of the member")
	s.cli("drive list --json", `"standing": "stranger"`, `"standing": "duplicate"`)
	s.cliFails("drive add "+stranger, "overwrite")
	s.cliFails("drive replace -y drive0.img "+duplicate, "overwrite")
	s.until("the log to name the stranger", func() bool { return strings.Contains(s.Log(), "drive6.img is left untouched") })
	s.ok(s.Stop())
	if harness.LastWritten(t, stranger, duplicate) != before {
		t.Fatal("a drive that was left out has been written to")
	}

	// Nor is it taken for the member whose id it has, when it is plugged into that one's place.
	s.ok(os.Remove(duplicate))
	s.ok(os.Rename(stranger, twin.DrivePath(2)))
	s.removeDrives(2)
	s.restart()
	before = harness.LastWritten(t, twin.DrivePath(2))
	s.ok(os.Rename(twin.DrivePath(2), s.DrivePath(2)))
	s.until("an alert", func() bool { return s.hasAlert("drive_stray") })
	if !s.hasAlert("drive_missing") || harness.LastWritten(t, s.DrivePath(2)) != before {
		t.Fatal("the stranger was taken in")
	}
	s.cli("drive replace -y --overwrite drive2.img "+s.DrivePath(2), "done")
	s.cli("alert list", "No alerts")
	s.verify(db, later)
	s.finish()
}

func TestAnEarlierImageOfAMemberIsBroughtUpToDate(t *testing.T) {
	s, image := serve(t), filepath.Join(t.TempDir(), "image")
	early := s.fill("early", s.smallImage(1))
	s.ok(s.Stop())
	s.ok(harness.CopyDrive(s.ctx, s.DrivePath(3), image))
	s.restart()
	late := s.fill("late", s.smallImage(2))
	s.ok(s.Stop())
	s.ok(os.Rename(image, s.DrivePath(3)))

	s.restart()
	s.await("healthy")
	s.ok(s.Stop())
	s.removeDrives(0, 5)
	s.restart()
	s.verify(early, late)
	if log := s.Log(); !strings.Contains(log, "brought up to date") {
		t.Fatal("the log does not say that the drive was behind")
	}
}

func TestTheOwnerChoosesBetweenTwoWholeCopies(t *testing.T) {
	s := serveForCLI(t)
	db := s.fill("db", s.smallImage(1))
	s.ok(s.Stop())
	twin := s.copyApart()
	theirs := twin.fill("theirs", s.smallImage(2))
	s.ok(twin.Stop())
	s.restart()
	s.fill("ours", s.smallImage(3))
	s.ok(s.Stop())
	for n := range 6 {
		s.ok(os.Rename(twin.DrivePath(n), s.DrivePath(6+n)))
	}
	originals := s.pathsOf(0, 1, 2, 3, 4, 5)
	before := harness.LastWritten(t, originals...)

	s.restart()
	s.cli("array", "failed", "different histories", "basalt recover")
	s.cli("recover", "ours (16 MiB)", "theirs (16 MiB)", "Leaves out", "Nothing has been changed")
	ways := s.ways()
	chosen := slices.IndexFunc(ways, func(w way) bool { return slices.Equal(w.LeftOut, originals) })
	if len(ways) != 2 || chosen < 0 || fmt.Sprint(ways[chosen].Volumes) != "[{db} {theirs}]" {
		t.Fatalf("the ways are %+v", ways)
	}
	s.cliFails("recover -y 0123456789ab", "not one of the ways")
	s.cliFails("recover "+ways[chosen].ID, "--yes")
	s.cli("recover -y "+ways[chosen].ID, "healthy")
	s.cliFails("recover -y "+ways[chosen].ID, "the array is up")
	theirs.Portal = s.Portal
	s.verify(db, theirs)

	s.Kill()
	s.restart() // and it does not ask again
	s.verify(theirs)
	s.cli("audit", "recover-array", "way="+ways[chosen].ID)
	s.cli("alert list", "drive0.img is left untouched", "drive5.img is left untouched")
	if s.finish(); harness.LastWritten(t, originals...) != before {
		t.Fatal("the copy that was left out has been written to")
	}
}

func TestTheOwnerGoesOnWithThreeOfSixDrives(t *testing.T) {
	s := serveForCLI(t)
	db := s.fill("db", s.smallImage(1))
	s.ok(s.Stop())
	s.removeDrives(0, 2, 4)
	before := harness.LastWritten(t, s.pathsOf(1, 3, 5)...)

	s.restart()
	s.cli("array", "failed", "drive2.img", "basalt recover")
	s.cli("recover", "db (16 MiB)", "Missing", "parity cannot make up for")
	ways := s.ways()
	if len(ways) != 1 || harness.LastWritten(t, s.pathsOf(1, 3, 5)...) != before {
		t.Fatalf("the ways are %+v, or listing them has written to a drive", ways)
	}
	s.cli("recover -y " + ways[0].ID)
	s.verifyAllBut(db, s.awaitLosses()["db"])

	s.ok(db.WriteImage(s.ctx, db.image))
	s.awaitHealing()
	for _, n := range []int{0, 2, 4} {
		s.cli(fmt.Sprintf("drive replace -y drive%d.img %s", n, s.blankDrive(s.DrivePath(6+n))), "done")
	}
	s.await("healthy")
	s.cli("array scrub", "0 lost")
	s.verify(db)
	s.finish()
}
