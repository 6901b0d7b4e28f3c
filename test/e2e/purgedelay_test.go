package e2e

import (
	"os"
	"path/filepath"
	"testing"
)

func TestThePurgeDelayFromTheCommandLine(t *testing.T) {
	s := serveForCLI(t)
	s.cli("volume create db --size 1GiB")
	s.cli("snapshot create db@monday")
	s.cli("array settings --purge-delay-hours 72", "72")
	s.cli("snapshot delete db@monday -y", "basalt snapshot undelete db@monday")
	s.cli("snapshot list db --deleted", "db@monday", "monday~")
	s.cli("snapshot undelete db@monday --name back", "db@back")
	s.cli("snapshot delete db@back -y")
	s.cliFails("snapshot purge db@back -y", "purge delay")
	s.cliFails("volume delete db --purge -y", "purge delay")
	s.cli("array settings --purge-delay-hours 0", "72, and 0 from")
	s.cli("alert list", "purge_delay_lowered")
	s.cliFails("drive add "+s.blankDrive(filepath.Join(t.TempDir(), "elsewhere")), "purge delay")
	s.cli("drive add " + s.blankDrive(filepath.Join(s.Dir, "beside")))

	// A request that no server saw does not wait for the next.
	s.ok(s.Stop())
	s.cliFails("lift-purge-delay --dir "+s.Dir, "is running")
	request := filepath.Join(s.Dir, "lift-purge-delay")
	s.ok(os.WriteFile(request, nil, 0o600))
	s.ok(s.Restart(t.Context()))
	if _, err := os.Stat(request); err == nil {
		t.Error("the stale request is still there")
	}
	s.cliFails("snapshot purge db@back -y", "purge delay")

	s.cliFails("lift-purge-delay --url "+s.URL, "not for")
	s.cli("lift-purge-delay --dir "+s.Dir, "is off")
	s.cli("audit", "lift-purge-delay")
	s.cli("snapshot purge db@back -y", "Purged")
	s.cli("volume delete db --purge -y", "Purged")
}
