package web_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/controller/machine/machinetest"
	"github.com/basalt-storage/basalt/test/harness"
)

type resetButton chan struct{}

func (r resetButton) Reboot() { close(r) }
func (resetButton) ShutDown() {}

func TestTheBrowserWaitsThroughAReboot(t *testing.T) {
	var drives []string
	for n := range 4 {
		drives = append(drives, blankDrive(t, filepath.Join(t.TempDir(), fmt.Sprint(n)), driveSize))
	}
	pressed, m := make(resetButton), machinetest.New().Machine()
	m.Power = pressed
	config := node.Config{
		Drives: func() ([]string, error) { return slices.Clone(drives), nil }, Machine: m, Token: "given",
		Memory: 256 << 20, HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", TLS: true,
	}
	n, err := node.Start(config)
	must(t, err)
	t.Cleanup(func() { _ = n.Close() })
	config.HTTP = n.HTTPAddr().String()
	b := newBrowser(t, "https://"+config.HTTP)
	must(t, (&harness.Client{URL: b.origin, Token: config.Token}).Do(t.Context(), http.MethodPost, "/array", nil, nil))
	b.open("/machine/reboot")
	b.inspect("firmware-token")
	b.fill("token", config.Token)
	b.enter()
	b.follow("Reboot")
	<-pressed
	must(t, n.Close())

	b.see("h1", "Rebooting")
	b.inspect("rebooting")
	b.await("main", "a request to fail", func(string) bool { return b.forgive("ERR_CONNECTION") })
	again, err := node.Start(config)
	must(t, err)
	n = again
	b.await("h1", "the way in", func(text string) bool { return strings.Contains(text, "Sign in") })
	b.forgive("net::ERR_")
}

// forgive drops the console's complaints that have these words, and reports whether there were any.
func (b *browser) forgive(words string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	before := len(b.complaints)
	b.complaints = slices.DeleteFunc(b.complaints, func(complaint string) bool { return strings.Contains(complaint, words) })
	return len(b.complaints) < before
}
