package web_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const driveSize = 1 << 30

// A scene is `basalt serve`, and a browser that is signed in to it.
type scene struct {
	*browser
	server *harness.Server
}

func newScene(t *testing.T) *scene {
	harness.Require(t, "chromium", "qemu-img")
	server, err := harness.Start(t.Context(), t.TempDir(), "--drive-size", "1GiB", "--memory", "512MiB")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Kill)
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
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(path, size); err != nil {
		t.Fatal(err)
	}
	return path
}
