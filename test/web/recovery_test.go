package web_test

import (
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// The array comes back as the firmware starts it, with its users out of reach on the drives.
func TestRecoveryWithTheClaimCode(t *testing.T) {
	harness.Require(t, "chromium", "qemu-img")
	server := harness.Serve(t, "", t.TempDir(), "--drive-size", "256MiB", "--memory", "256MiB")
	content, image := make([]byte, 8<<20), filepath.Join(t.TempDir(), "image")
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // never fails
	must(t, os.WriteFile(image, content, 0o600))
	disk, err := server.Provision(t.Context(), "db", 1<<30)
	must(t, err)
	must(t, disk.WriteImage(t.Context(), image))
	must(t, server.Do(t.Context(), http.MethodPost, "/volumes/db/snapshots", harness.Object{"name": "monday"}, nil))
	must(t, server.Do(t.Context(), http.MethodPost, "/users", harness.Object{"name": "owner", "password": password, "role": "administrator"}, nil))
	must(t, server.Stop())

	b, _ := browseFirmware(t, 256<<20, server.DrivePath(0), server.DrivePath(2), server.DrivePath(4))
	b.open("/")
	b.fill("code", claimCode, "name", "ops", "password", password, "again", password)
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
