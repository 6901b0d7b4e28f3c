package guest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// trouble is what the block layer and the filesystems log when a command fails.
var trouble = regexp.MustCompile(`(?im)^.*( error, dev |I/O error|EXT4-fs (error|warning)|corrupt|shutting down).*$`)

func startArray(t *testing.T, args ...string) *harness.Server {
	return harness.Serve(t, "", t.TempDir(), args...)
}

// runClient runs a command of `basalt` on the array, and returns what it printed.
func runClient(t *testing.T, array *harness.Server, args ...string) string {
	binary, err := harness.Binary()
	must(t, err)
	output, err := harness.Run(t.Context(), binary, append(args, "--url", array.URL, "--token", array.Token)...)
	must(t, err)
	return strings.TrimSpace(output)
}

func (g *guest) expectQueue(disk string, attributes map[string]int64) {
	for attribute, want := range attributes {
		if got := g.number("cat /sys/block/%s/queue/%s", disk, attribute); got != want {
			g.t.Errorf("%s is %d, want %d", attribute, got, want)
		}
	}
}

// finish wants the guest's log to show that it noticed the crash, and nothing worse.
func finish(g *guest, array *harness.Server, noticed string) {
	log := g.run("dmesg")
	if !strings.Contains(log, noticed) {
		g.t.Error("the guest did not notice the crash")
	}
	for _, line := range trouble.FindAllString(log, -1) {
		g.t.Error(line)
	}
	must(g.t, array.Stop())
	must(g.t, array.Check(g.t.Context()))
}
