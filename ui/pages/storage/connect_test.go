package storage

import (
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// A real Linux runs the manual's commands in test/guest, so the console must come to the same.
func TestTheRecipeForLinuxRunsTheManualsCommands(t *testing.T) {
	// The tools only say what they were asked, and no real one can be found.
	const prelude = `PATH=/nonexistent
iscsiadm() { echo iscsiadm "$@"; }
udevadm() { echo udevadm "$@"; }
tee() { read -r line; echo "$line" into "$@"; }
`
	r := route{Portal: "192.0.2.7:3260", Target: "iqn.2026-01.com.example:array"}
	blocks, err := harness.Pasted("tasks/hosts.md", "Linux")
	if err != nil {
		t.Fatal(err)
	}
	manual, manualErr := harness.Run(t.Context(), "sh", "-efc", prelude+"PORTAL="+r.Portal+" TARGET="+r.Target+"\n"+blocks[0])
	console, consoleErr := harness.Run(t.Context(), "sh", "-efc", prelude+r.linux().Commands)
	if manualErr != nil || consoleErr != nil || console != manual || !strings.Contains(console, "--login") {
		t.Errorf("the console runs\n%s(%v)\nand the manual\n%s(%v)", console, consoleErr, manual, manualErr)
	}
}
