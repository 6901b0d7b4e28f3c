package web_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	driveSize = 1 << 30

	claimCode, password = "ABCD-EFGH-2345", "correct horse"
)

// A scene is `basalt serve`, and a browser that is signed in to it.
type scene struct {
	*browser
	server *harness.Server
}

func newScene(t *testing.T) *scene {
	harness.Require(t, "chromium", "qemu-img")
	server := harness.Serve(t, "", t.TempDir(), "--drive-size", "1GiB", "--memory", "512MiB")
	s := &scene{newBrowser(t, server.URL), server}
	s.signIn()
	return s
}

func (s *scene) signIn() {
	s.t.Helper()
	s.open("/")
	s.see("main", "cat basalt-data/token")
	s.fill("token", s.server.Token)
	s.enter()
	s.see("h1", "Dashboard")
}

// browseFirmware starts a node as the firmware does, with TLS and a claim code, and a browser for it.
func browseFirmware(t *testing.T, memory int64, drives ...string) (*browser, *node.Node) {
	n, err := node.Start(node.Config{
		Drives: func() ([]string, error) { return slices.Clone(drives), nil },
		Memory: memory, HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", TLS: true, ClaimCode: claimCode,
	})
	must(t, err)
	t.Cleanup(func() { _ = n.Close() })
	return newBrowser(t, "https://"+n.HTTPAddr().String()), n
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// image makes a file of real data, of which a third repeats.
func (s *scene) image(seed uint64, size int) string {
	stream, err := realdata.New(realdata.Options{Seed: seed, Duplicates: 0.35})
	s.ok(err)
	data, path := make([]byte, size), filepath.Join(s.t.TempDir(), "image")
	stream.Fill(data, 0)
	s.ok(os.WriteFile(path, data, 0o600))
	return path
}

func blankDrive(t *testing.T, path string, size int64) string {
	must(t, os.WriteFile(path, nil, 0o600))
	must(t, os.Truncate(path, size))
	return path
}
