package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/basalt-storage/basalt/test/peers"
)

func TestACrashAndALostDriveReachTheHistoryMailAndSyslog(t *testing.T) {
	c := peers.NewCertificate(t, "IP:127.0.0.1")
	mail, syslog, s := peers.StartMailServer(t, c), peers.StartSyslogServer(t, c), serveForCLI(t)
	fromWindows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(c.Authority, "\n", "\r\n"))
	s.ok(err)
	authority := filepath.Join(t.TempDir(), "ca.pem")
	s.ok(os.WriteFile(authority, []byte(fromWindows), 0o600))
	t.Setenv("BASALT_MAIL_PASSWORD", peers.MailPassword)

	s.cli("array settings --name vault", "vault")
	s.cli("syslog create siem --server " + syslog.Addresses["tls"])
	s.cliFails("syslog test siem", "is not trusted")
	s.cli("syslog set siem --ca "+authority, "Test authority")
	s.cli("syslog test siem", "Sent")
	s.cli("mail create ops --from array@example.test --to ann@example.test,bob@example.test --user array --ca "+authority+" --server "+mail.StartTLS, "bob@")
	s.cli("mail test ops", "accepted")
	mail.Await("[vault] this is a test")
	syslog.Await("action=create-mail-destination object=ops", "password=(hidden)")
	s.Kill()
	s.removeDrives(0)
	s.restart()

	mail.Await("after a crash")
	mail.Await("drive0.img is missing")
	syslog.Await("kind=drive_missing")
	s.cli("array", "vault")
	s.ok(s.Stop())
	syslog.Await("kind=stopped")
	s.restart()
	if problems := s.cli("events --min-severity warning --since 1h", "started_after_crash", "drive0.img is missing"); strings.Contains(problems, "stopped") {
		t.Error(problems)
	}
	shown := s.cli("mail list --json") + s.cli("mail show ops") + s.cli("audit") + s.cli("event list --json") + s.Log()
	if strings.Contains(shown, "s3cr3t") {
		t.Error(shown)
	}
	s.cli("mail delete ops -y")
	s.cli("syslog delete siem -y")
	s.cli("syslog list", "No syslog")
	s.finish()
}
