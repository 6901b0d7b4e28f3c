package web_test

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/test/harness"
)

// connectedDisk reads the disk off the page of commands.
func (s *scene) connectedDisk() harness.Disk {
	s.t.Helper()
	facts := strings.Fields(s.text(".facts dd:nth-of-type(1) code") + " " + s.text(".facts dd:nth-of-type(2)") + " " + s.text(".facts dd:nth-of-type(3)"))
	lun, err := strconv.Atoi(facts[3]) // after the word LUN
	s.ok(err)
	return harness.Disk{Portal: facts[0], Target: facts[1], LUN: lun, Initiator: s.text(".facts dd:nth-of-type(4)")}
}

func TestProvisionSnapshotAndRestore(t *testing.T) {
	s := newScene(t)
	s.follow("Create a volume")
	s.fill("name", "db", "size", "1,5G", "host_name", "web1", "iqns", " InitiatorName=IQN.2026-01.com.Example:Web1 ")
	if status := s.enter(); status != http.StatusUnprocessableEntity {
		t.Fatalf("an ambiguous size gives %d", status)
	}
	s.see("#size-about", "comma")
	if focused := run(s.browser, chromedp.Evaluate[string]("document.activeElement.value")); focused != "1,5G" {
		t.Errorf("the focus is on %q", focused)
	}
	s.inspect("new-volume-refused")
	s.fill("size", "64 m")
	s.enter()

	s.see("#link", "Waiting for web1")
	s.choose("QEMU")
	info, err := harness.Run(t.Context(), "sh", "-c", s.text("#recipe-QEMU pre"))
	if err != nil || !strings.Contains(info, "64 MiB") {
		t.Fatalf("the page's commands give %s, %v", info, err)
	}
	disk := s.connectedDisk()
	ctx, hangUp := context.WithCancel(t.Context())
	host := exec.CommandContext(ctx, "qemu-io", "--image-opts", disk.ImageOpts(), "-c", "sleep 60000")
	s.ok(host.Start())
	s.see("#link", "Connected")
	hangUp()
	_ = host.Wait() // it was killed

	monday, tuesday := s.image(1, 8<<20), s.image(2, 8<<20)
	s.ok(disk.WriteImage(t.Context(), monday))
	s.follow("Go to the volume", "Snapshot")
	s.fill("name", "monday")
	s.follow("Take snapshot")
	s.ok(disk.WriteImage(t.Context(), tuesday))
	s.follow("Restore", "Detach from web1", "Detach", "Restore", "Restore")
	s.see("main", "db is restored to monday")
	s.follow("Attach")
	s.attachTo("web1")
	s.ok(s.connectedDisk().CompareImage(t.Context(), monday))

	// The restore kept what it replaced, as the newest snapshot.
	s.open("/snapshots")
	s.follow("Clone")
	s.fill("name", "undo")
	s.follow("Clone", "Attach")
	s.attachTo("web1")
	s.ok(s.connectedDisk().CompareImage(t.Context(), tuesday))

	s.follow("Go to the volume", "Detach", "Detach", "Delete", "Delete volume", "Deleted volumes", "Undelete", "Undelete")
	s.see("h1", "undo")
	s.open("/volumes")
	run(s.browser, chromedp.KeyEvent("/"))
	if focused := run(s.browser, chromedp.Evaluate[string]("document.activeElement.name ?? ''")); focused != "q" {
		t.Errorf("the slash has moved the focus to %q", focused)
	}
	s.fill("q", "und")
	s.await("#list", "undo alone", func(text string) bool { return strings.Contains(text, "undo") && !strings.Contains(text, "db") })
}

func (s *scene) attachTo(host string) {
	s.t.Helper()
	run(s.browser, chromedp.SetValue(chromedp.CSS("#host"), host))
	s.follow("Attach")
}

func TestALostDriveIsReplaced(t *testing.T) {
	s := newScene(t)
	disk, err := s.server.Provision(t.Context(), "db", 64<<20)
	s.ok(err)
	data := s.image(3, 32<<20)
	s.ok(disk.WriteImage(t.Context(), data))
	run(s.browser, chromedp.Navigate("about:blank"))
	s.server.Kill()
	s.ok(os.Remove(s.server.DrivePath(0)))
	s.ok(s.server.Restart(t.Context()))

	s.signIn()
	s.see("#summary", "drive0.img")
	s.inspect("dashboard-alert")
	s.follow("See drives")
	s.see(".bay.bad", "Missing")
	s.inspect("drives-missing")
	s.follow("Replace")
	s.fill("path", blankDrive(t, filepath.Join(t.TempDir(), "spare.img"), driveSize))
	s.inspect("replace-drive")
	s.follow("Replace drive")
	s.await(".shelf", "six working drives", func(text string) bool {
		return strings.Count(text, "Online") == 6 && strings.Contains(text, "spare.img") && !strings.Contains(text, "drive0.img")
	})
	s.see("#health", "Healthy")

	s.follow("Add a drive")
	s.fill("path", blankDrive(t, filepath.Join(t.TempDir(), "extra.img"), driveSize))
	s.follow("Add drive")
	s.see(".shelf", "extra.img")
	s.open("/drives/drive1.img/remove")
	s.follow("Remove drive")
	s.await(".shelf", "drive1 to leave", func(text string) bool { return !strings.Contains(text, "drive1.img") })
	s.follow("Alerts")
	s.see("main", "Nothing needs attention")
	s.ok(disk.CompareImage(t.Context(), data))
}
