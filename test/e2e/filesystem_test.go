package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const mib = 1 << 20

// cramped is a scene whose drives are far larger than the filesystem that holds them.
type cramped struct {
	*scene
	mount string
	seed  uint64
}

// onSmallFilesystem runs the test again in a mount namespace, where it serves an array from a tmpfs.
func onSmallFilesystem(t *testing.T, size int64, driveSize string, test func(*cramped)) {
	const inside = "BASALT_TEST_IN_MOUNT_NAMESPACE"
	s := &cramped{scene: newScene(t)}
	if os.Getenv(inside) == "" {
		again := exec.CommandContext(s.ctx, os.Args[0], "-test.run=^"+t.Name()+"$")
		again.Env = append(os.Environ(), inside+"=1")
		again.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags: unix.CLONE_NEWUSER | unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		}
		output, err := again.CombinedOutput()
		if errors.Is(err, unix.EPERM) && os.Getenv("CI") != "true" {
			t.Skip("user namespaces are not allowed here")
		} else if err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	s.mount = t.TempDir()
	s.ok(unix.Mount("tmpfs", s.mount, "tmpfs", 0, fmt.Sprint("size=", size)))
	t.Cleanup(func() { s.ok(unix.Unmount(s.mount, unix.MNT_DETACH)) })
	// The log has to outlast the filesystem's room.
	dir := filepath.Join(s.mount, "array")
	s.ok(os.Mkdir(dir, 0o700))
	s.ok(os.Symlink(filepath.Join(t.TempDir(), "log"), filepath.Join(dir, "serve.log")))
	s.start(dir, "--drive-size", driveSize)
	test(s)
	if log := s.Log(); strings.Contains(log, "drive failed") || strings.Contains(log, "rebuild") {
		t.Error("a drive was blamed")
	}
	s.finish()
}

func (s *cramped) noise(size int64) string {
	s.seed++
	return s.image(size, realdata.Options{Seed: s.seed, Incompressible: 1})
}

// crowd is another program, which takes all the room that it can get.
func (s *cramped) crowd() {
	s.t.Helper()
	file, err := os.OpenFile(filepath.Join(s.mount, "other"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	s.ok(err)
	defer file.Close()
	for chunk := make([]byte, 64<<10); err == nil; {
		_, err = file.Write(chunk)
	}
	s.fails(err, "no space left")
}

// relent has the other program give some room back.
func (s *cramped) relent(size int64) {
	s.t.Helper()
	path := filepath.Join(s.mount, "other")
	info, err := os.Stat(path)
	s.ok(err)
	s.ok(os.Truncate(path, max(0, info.Size()-size)))
}

// alertsOfFilesystem reports whether there is an alert of a kind that names the filesystem.
func (s *cramped) alertsOfFilesystem(kind string) bool {
	s.t.Helper()
	type alert struct{ Kind, Message string }
	var page struct{ Items []alert }
	s.ok(s.Do(s.ctx, "GET", "/alerts", nil, &page))
	return slices.ContainsFunc(page.Items, func(a alert) bool {
		return a.Kind == kind && strings.Contains(a.Message, "filesystem that holds "+s.Dir)
	})
}

// awaitAlert waits for an alert that names the filesystem, or for there to be none of its kind.
func (s *cramped) awaitAlert(kind string, raised bool) {
	s.t.Helper()
	s.until(fmt.Sprint(kind, " to be ", raised), func() bool {
		return raised && s.alertsOfFilesystem(kind) || !raised && !s.hasAlert(kind)
	})
}

func (s *cramped) isWell() {
	s.t.Helper()
	if array := s.array(); array.State != "healthy" {
		s.t.Fatalf("%+v", array)
	}
}

func (s *cramped) isFullButWell() {
	s.t.Helper()
	s.awaitAlert("array_full", true)
	s.isWell()
}

// fillUp writes again if need be. The array counts its own writes at their worst until it measures
// the filesystem, so it may find a few MiB just after a refusal, and is then no longer full.
func (s *cramped) fillUp(disk harness.Disk, image string) {
	s.t.Helper()
	s.until("the array to be full", func() bool {
		s.refusedAsFull(disk, image)
		return s.alertsOfFilesystem("array_full")
	})
	s.isWell()
}

func (s *cramped) outgrow(room int64) {
	kept := s.fill("kept", s.noise(4*mib))
	hog, spare, tooMuch := s.provision("hog", room), s.provision("spare", room), s.noise(room)
	s.fillUp(hog, tooMuch)

	s.Kill()
	s.restart()
	s.verify(kept)
	s.fillUp(spare, s.noise(room))

	s.ok(hog.IO(s.ctx, fmt.Sprint("discard 0 ", room)))
	s.ok(spare.IO(s.ctx, fmt.Sprint("discard 0 ", room)))
	fresh := s.fill("fresh", s.noise(room/4))
	s.refusedAsFull(hog, tooMuch)

	s.finish()
	s.restart()
	s.purge("hog")
	s.verify(kept, fresh, s.fill("last", s.noise(room/8)))
	s.awaitAlert("array_full", false)
	if strings.Contains(s.Log(), "read-only") || strings.Contains(s.Log(), "no more writes") {
		s.t.Error("the array halted on the way")
	}
}

func TestAnArrayThatOutgrowsItsFilesystemHasAWayOut(t *testing.T) {
	onSmallFilesystem(t, 200*mib, "1GiB", func(s *cramped) { s.outgrow(128 * mib) })
}

// The journal takes 384 MiB here, and one segment 48.
func TestLargeDrivesOnASmallFilesystemHaveAWayOut(t *testing.T) {
	onSmallFilesystem(t, 600*mib, "8GiB", func(s *cramped) { s.outgrow(160 * mib) })
}

func TestAFilesystemThatAnotherProgramFillsLeavesAWayOut(t *testing.T) {
	onSmallFilesystem(t, 240*mib, "1GiB", func(s *cramped) {
		kept := s.fill("kept", s.noise(4*mib))
		s.fill("hog", s.noise(48*mib))
		spare, image := s.provision("spare", 16*mib), s.noise(16*mib)
		s.crowd()
		s.refusedAsFull(spare, image)
		s.isFullButWell()
		s.fails(s.Do(s.ctx, "POST", "/volumes", harness.Object{"name": "more", "size": mib}, nil), "filesystem that holds "+s.Dir)

		s.relent(240 * mib)
		s.awaitAlert("array_full", false)
		s.ok(spare.WriteImage(s.ctx, image))

		s.Kill()
		s.crowd()
		s.restart()
		s.crowd()
		s.isFullButWell()
		s.verify(kept, filled{spare, image})
		s.purge("hog")
		s.collect(false)
		s.verify(kept, s.fill("fresh", s.noise(16*mib)))
	})
}

// Drives have no cushions if they were copied, or last used by a release that kept none.
func TestWithNoRoomAtAllALittleIsEnough(t *testing.T) {
	onSmallFilesystem(t, 240*mib, "1GiB", func(s *cramped) {
		kept := s.fill("kept", s.noise(4*mib))
		s.fill("hog", s.noise(64*mib))
		// A start needs no room if a checkpoint came between the last write and the crash.
		for attempt := 0; s.array().State != "read_only"; attempt++ {
			if attempt == 10 {
				t.Fatal("the array always started without room")
			} else if attempt > 0 {
				s.relent(240 * mib)
				s.awaitAlert("array_full", false)
			}
			s.ok(kept.IO(s.ctx, fmt.Sprintf("write -P %d 0 4k", 7+attempt)))
			s.ok(kept.WriteImage(s.ctx, kept.image))
			s.Kill()
			for n := range 6 {
				s.ok(os.Truncate(s.DrivePath(n), 1<<30))
			}
			s.crowd()
			s.restart()
		}
		s.awaitAlert("array_read_only", true)
		s.verify(kept)
		s.fails(s.Detach(s.ctx, "hog", harness.Host), "MiB there")

		s.relent(4 * mib)
		s.await("healthy")
		s.purge("hog")
		s.verify(kept, s.fill("fresh", s.noise(16*mib)))
	})
}
