package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestWhatANewcomerTypesFirst(t *testing.T) {
	s := serveForCLI(t)
	s.cli("help", "Usage: basalt <command>")
	s.cli("help volume create", "--size")
	s.cli("volume help", "qemu-options")
	s.cli("--version", s.cli("version"))
	s.cliFails("volume creat db", "basalt volume create")
	s.cli("snapshot list", "No snapshots")
	s.cli("volume create db --size 1G")
	s.cli("volume create log --size 1G")
	s.cli("volume ls", "db", "log")
	s.cli("snapshot create db@monday log@monday")
	s.cli("snapshot list", "db@monday", "log@monday")
}

func TestATokenIsTakenAsPowerShellSavesIt(t *testing.T) {
	s := serveForCLI(t)
	s.Kill()
	s.Token = "chosen-by-the-owner"
	s.ok(os.WriteFile(filepath.Join(s.Dir, "token"), harness.AsSaved(s.Token)["UTF-16"], 0o600))
	s.restart()
	s.array()
	s.cli("whoami", "administrator")
}
