package web_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
)

// The node is as the firmware starts it: with TLS, a claim code and no array.
func TestFirstRun(t *testing.T) {
	dir := t.TempDir()
	var drives []string
	for n := range 6 {
		drives = append(drives, blankDrive(t, filepath.Join(dir, fmt.Sprintf("nvme%dn1", n)), 8<<30))
	}
	foreign := filepath.Join(dir, "sda")
	if err := os.WriteFile(foreign, []byte("someone's data"), 0o600); err != nil || os.Truncate(foreign, driveSize) != nil {
		t.Fatal("making a foreign drive:", err)
	}
	b, n := browseFirmware(t, 1<<30, append(drives[:6:6], foreign)...)

	b.open("/")
	b.fill("code", "WRONG", "name", "ops", "password", password, "again", password)
	if status := b.enter(); status != http.StatusUnprocessableEntity {
		t.Fatalf("a wrong code gives %d", status)
	}
	b.see("#code-about", "not the code")
	b.inspect("claim")
	b.fill("code", claimCode, "password", password, "again", password)
	b.enter()

	b.follow("Alerts", "Audit", "Users", "API", "Drives")
	b.inspect("drives-blank")
	b.follow("Volumes") // leads back, while there is no array
	b.see("#forecast", "on 6 drives")
	b.inspect("setup")
	b.choose(drives[5])
	b.see("#forecast", "on 5 drives")
	var promised float64
	_, err := fmt.Sscanf(b.text("#forecast .big"), "about %f GiB", &promised)
	b.ok(err)
	b.follow("Format")
	b.see("main", "Create your first volume")
	b.inspect("dashboard-new")
	status := n.Status()
	if share := float64(status.UsableBytes) / (1 << 30) / promised; status.RawBytes != 5*8<<30 || share < 0.95 || share > 1.05 {
		t.Errorf("%.1f GiB were promised, and %d of %d bytes are usable", promised, status.UsableBytes, status.RawBytes)
	}

	b.follow("Settings")
	b.see("#purge-delay", "24 hours") // it was offered, ticked
	before := n.Fingerprint()
	b.see("main", before)
	b.follow("Make a new self-signed one", "Make certificate")
	if n.Fingerprint() == before {
		t.Error("the certificate is the same")
	}
	b.follow("Users", "Change your password")
	b.fill("password", password, "new_password", password+"2", "again", password+"2")
	b.follow("Change password", "Sign out")
	b.inspect("login")
	b.fill("user", "ops", "password", password+"2")
	b.enter()
	b.see(".who", "ops")
}
