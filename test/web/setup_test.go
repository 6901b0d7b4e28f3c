package web_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/appliance/node"
)

// The node is as the firmware starts it: with TLS, a claim code and no array.
func TestFirstRun(t *testing.T) {
	const code, password = "ABCD-EFGH-2345", "correct horse"
	dir := t.TempDir()
	var drives []string
	for n := range 6 {
		drives = append(drives, blankDrive(t, filepath.Join(dir, fmt.Sprintf("nvme%dn1", n)), 8<<30))
	}
	foreign := filepath.Join(dir, "sda")
	if err := os.WriteFile(foreign, []byte("someone's data"), 0o600); err != nil || os.Truncate(foreign, driveSize) != nil {
		t.Fatal("making a foreign drive:", err)
	}
	n, err := node.Start(node.Config{
		Drives: func() ([]string, error) { return append(drives[:6:6], foreign), nil },
		Memory: 1 << 30, HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", TLS: true, ClaimCode: code,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	b := newBrowser(t, "https://"+n.HTTPAddr().String())

	b.open("/")
	b.fill("code", "WRONG", "name", "ops", "password", password, "again", password)
	if status := b.enter(); status != http.StatusUnprocessableEntity {
		t.Fatalf("a wrong code gives %d", status)
	}
	b.see("#code-about", "not the code")
	b.inspect("claim")
	b.fill("code", code, "password", password, "again", password)
	b.enter()

	b.follow("Alerts", "Audit", "Users", "API", "Drives")
	b.inspect("drives-blank")
	b.follow("Volumes") // leads back, while there is no array
	b.see("#forecast", "on 6 drives")
	b.inspect("setup")
	b.choose(drives[5])
	b.see("#forecast", "on 5 drives")
	var promised float64
	_, err = fmt.Sscanf(b.text("#forecast .big"), "about %f GiB", &promised)
	b.ok(err)
	b.follow("Format")
	b.see("main", "Create your first volume")
	b.inspect("dashboard-new")
	status := n.Status()
	if share := float64(status.UsableBytes) / (1 << 30) / promised; status.RawBytes != 5*8<<30 || share < 0.95 || share > 1.05 {
		t.Errorf("%.1f GiB were promised, and %d of %d bytes are usable", promised, status.UsableBytes, status.RawBytes)
	}

	b.follow("Settings")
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
