package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// cli runs a client's command line, and fails unless what it prints has all the words.
func (s *scene) cli(line string, words ...string) string {
	s.t.Helper()
	printed, err := s.basalt(strings.Fields(line)...)
	s.ok(err)
	for _, word := range words {
		if !strings.Contains(printed, word) {
			s.t.Fatalf("basalt %s does not say %q:\n%s", line, word, printed)
		}
	}
	return printed
}

func (s *scene) cliFails(line, words string) {
	s.t.Helper()
	printed, err := s.basalt(strings.Fields(line)...)
	if err == nil || !strings.Contains(printed, words) {
		s.t.Fatalf("basalt %s should fail with %q: %v\n%s", line, words, err, printed)
	}
}

// serveForCLI starts a server that makes its own token, and tells clients nothing about it.
func serveForCLI(t *testing.T) *scene {
	s := serve(t, "--token=")
	token, err := os.ReadFile(filepath.Join(s.Dir, "token"))
	s.ok(err)
	s.Token = strings.TrimSpace(string(token))
	t.Setenv("XDG_CACHE_HOME", filepath.Join(s.Dir, "cache"))
	for _, variable := range []string{"BASALT_DIR", "BASALT_TOKEN", "BASALT_URL", "BASALT_FINGERPRINT"} {
		t.Setenv(variable, "")
	}
	return s
}

func TestAVolumesLifeFromTheCommandLine(t *testing.T) {
	s := serveForCLI(t)
	qemu := func(volume, command string) {
		t.Helper()
		_, err := harness.Run(s.ctx, "qemu-io", "--image-opts", strings.TrimSpace(s.cli("volume qemu-options "+volume)), "-c", command)
		s.ok(err)
	}
	s.cli("array", "healthy")
	s.cli("volume create db --size 100GiB", "100 GiB")
	s.cli("volume create log --size 1.5t --write-cache back", "1.5 TiB", "back")
	s.cliFails("volume create db --size 1G", `already a volume "db"`)
	s.cli("host create vm --iqn iqn.2026-01.test:VM", "iqn.2026-01.test:vm")
	s.cli("volume attach db --host vm", "LUN 1", s.Portal, "window_size")
	qemu("db", "write -P 1 0 1M")
	s.cli("snapshot create db@monday log@monday", "db@monday", "log@monday")
	qemu("db", "write -P 2 0 1M")

	s.cli("volume create copy --source db@monday --size 200G", "200 GiB")
	s.cli("volume attach copy --host vm")
	qemu("copy", "read -P 1 0 1M")
	s.cliFails("volume restore db@monday --yes", "detach")
	s.cli("volume detach db --host vm")
	s.cliFails("volume restore db@monday", "--yes")
	s.cli("volume restore db@monday -y")
	s.cli("snapshot delete db@monday -y")
	s.cliFails("snapshot show db@monday", "no snapshot")
	s.cli("snapshot list log", "log@monday")

	s.cli("volume delete db -y", "undelete")
	s.cli("volume list --deleted", "db")
	s.cli("volume undelete db --name old")
	s.cli("host set vm --name guest")
	s.cli("volume attach old --host guest", "LUN 3")
	qemu("old", "read -P 1 0 1M")
	s.cli("host show guest", "copy", "old")
	s.cli("volume set log --name gone --size 2T", "2.0 TiB")
	s.cli("volume delete gone -y")
	s.cli("volume purge gone -y")

	s.cli("array settings --scrub-interval-hours 0", " 0")
	s.cli("array collect --deep", "done")
	s.cli("array scrub", "0 lost")
	s.cli("job list", "deep_collect", "scrub")
	s.cli("alert list", "No alerts")
	var volumes struct{ Items []harness.Object }
	s.ok(json.Unmarshal([]byte(s.cli("volume list --json")), &volumes))
	if len(volumes.Items) != 2 || volumes.Items[0]["name"] != "copy" || volumes.Items[0]["written_bytes"] != float64(1<<20) {
		t.Fatalf("%v", volumes)
	}
	s.finish()
	s.cliFails("volume list", "no `basalt serve` is running")
}

func TestDrivesChangeWhileServingAndAreFoundAgain(t *testing.T) {
	s := serveForCLI(t)
	db := s.fill("db", s.smallImage(1))
	blank, used := s.blankDrive(filepath.Join(t.TempDir(), "blank")), s.blankDrive(filepath.Join(t.TempDir(), "used"))
	_, err := harness.Run(s.ctx, "mke2fs", "-q", "-t", "ext4", used)
	s.ok(err)
	s.cli("drive add "+blank, "online")
	s.cliFails("drive replace -y drive0.img "+used, "overwrite")
	s.cli("drive replace -y drive0.img --overwrite "+used, "done")
	s.cli("drive remove -y "+s.DrivePath(1), "done")
	s.cli("drive list", blank, used, "blank")
	s.Kill()

	s.removeDrives(0, 1, 2, 3) // the first two have left, so the new ones must be found
	s.restart()
	s.verify(db)
	s.await("healthy")
	s.cli("drive remove -y drive2.img", "done")
	s.cli("alert list", "drive3.img is missing")
	s.finish()
}
