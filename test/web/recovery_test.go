package web_test

import (
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/test/harness"
)

// The array comes back as the firmware starts it, with its users out of reach on the drives.
func TestRecoveryWithTheClaimCode(t *testing.T) {
	const code, password = "ABCD-EFGH-2345", "correct horse"
	harness.Require(t, "chromium", "qemu-img")
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	server, err := harness.Start(t.Context(), t.TempDir(), "--drive-size", "256MiB", "--memory", "256MiB")
	ok(err)
	t.Cleanup(server.Kill)
	content, image := make([]byte, 8<<20), filepath.Join(t.TempDir(), "image")
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // never fails
	ok(os.WriteFile(image, content, 0o600))
	disk, err := server.Provision(t.Context(), "db", 1<<30)
	ok(err)
	ok(disk.WriteImage(t.Context(), image))
	ok(server.Do(t.Context(), http.MethodPost, "/volumes/db/snapshots", harness.Object{"name": "monday"}, nil))
	ok(server.Do(t.Context(), http.MethodPost, "/users", harness.Object{"name": "owner", "password": password, "role": "administrator"}, nil))
	ok(server.Stop())

	n, err := node.Start(node.Config{
		Drives: func() ([]string, error) {
			return []string{server.DrivePath(0), server.DrivePath(2), server.DrivePath(4)}, nil
		},
		Memory: 256 << 20, HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", TLS: true, ClaimCode: code,
	})
	ok(err)
	t.Cleanup(func() { _ = n.Close() })
	b := newBrowser(t, "https://"+n.HTTPAddr().String())
	b.open("/")
	b.fill("code", code, "name", "ops", "password", password, "again", password)
	b.enter()
	b.see("main", "too many drives are missing")
	b.follow("Recover")
	b.see("main", "db (1 GiB, 1 snapshot)")
	b.inspect("recovery")
	b.follow("Start this way")
	b.see("main", "parity cannot make up for")
	b.inspect("recovery-way")
	b.follow("Discard that, and start")
	b.see("main", "The array has started")

	b.open("/losses")
	b.see("main", "db@monday")
	b.inspect("losses")
	b.follow("db")
	b.see("#lost", "of this volume cannot be read")
	b.inspect("volume-damaged")
	b.follow("Audit")
	b.see("main", "recover-array")
}
