package web_test

import (
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/test/peers"
)

func TestWhatWentWrongBeforeARestartIsOneClickAway(t *testing.T) {
	c := peers.NewCertificate(t, "IP:127.0.0.1")
	mail, syslog, s := peers.StartMailServer(t, c), peers.StartSyslogServer(t, c), newScene(t)
	s.submit("/settings/name", "Rename", "name", "vault")
	s.see("#top", "vault")
	s.follow("Alerts", "Set up mail, syslog or a webhook", "New mail destination")
	s.choose("An authority of your own")
	s.fill("name", "storage-team", "to", "ann@example.test, bob@example.test", "from", "array@example.test", "server", mail.StartTLS,
		"ca_certificate", c.Authority, "user", peers.MailUser, "password", peers.MailPassword)
	s.inspect("new-mail")
	s.follow("Save destination", "Edit", "Save destination", "Test", "Send test", "New syslog destination")
	mail.Await("[vault] this is a test")
	s.choose("One certificate, by its fingerprint")
	s.fill("name", "central-log", "server", syslog.Addresses["tls"], "fingerprint", strings.TrimSpace(c.Fingerprint))
	s.inspect("new-syslog")
	s.follow("Save destination")
	s.open("/syslog/central-log/test")
	s.follow("Send test")
	syslog.Await("this is a test")
	s.inspect("destinations")

	drive := s.server.DrivePath(0)
	run(s.browser, chromedp.Navigate("about:blank"))
	s.server.Kill()
	s.ok(os.Rename(drive, drive+".out"))
	s.ok(s.server.Restart(t.Context()))
	s.signIn()
	s.see("#health", "Warning") // the data has been rebuilt, and the state is healthy
	s.see("#top", "drive0.img is missing")
	s.inspect("header-alert")
	s.ok(os.Rename(drive+".out", drive))
	s.await("#top", "the drive's return", func(text string) bool { return !strings.Contains(text, "missing") })
	run(s.browser, chromedp.Navigate("about:blank"))
	s.ok(s.server.Stop())
	s.ok(s.server.Restart(t.Context()))

	s.signIn()
	s.follow("Events")
	for _, words := range []string{"after a crash", "drive0.img is missing", "is back in the array", "was stopped"} {
		s.see("#list", words)
	}
	s.inspect("events")
	s.follow("Problems")
	if text := s.text("#list"); strings.Contains(text, "was stopped") || !strings.Contains(text, "after a crash") {
		t.Error(text)
	}
	s.follow("Alerts")
	s.see("#alerts", "after a crash")
	s.inspect("alerts")
}
