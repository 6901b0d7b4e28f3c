package notify_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/test/peers"
	"github.com/basalt-storage/basalt/test/rig"
)

const loopback = "IP:127.0.0.1"

func mailTo(server string, c peers.Certificate) notify.MailSpec {
	return notify.MailSpec{
		Name: "ops", Server: server, User: new(peers.MailUser), Password: new(peers.MailPassword), From: "array@example.test",
		To: []string{"Ann <ann@example.test>; bob@example.test"}, TrustSpec: notify.TrustSpec{CACertificate: &c.Authority},
	}
}

func TestMailReachesARealServerOnlyIfItIsTheRightOne(t *testing.T) {
	c, other := peers.NewCertificate(t, loopback), peers.NewCertificate(t, "DNS:elsewhere.test")
	server, misnamed, r := peers.StartMailServer(t, c), peers.StartMailServer(t, other), rig.NewManual(t)
	type spec = notify.MailSpec
	for _, test := range []struct {
		name             string
		edit             func(*spec)
		arrives, failure string
	}{
		{"STARTTLS", func(*spec) {}, "true PLAIN 2", ""},
		{"LOGIN", func(s *spec) { s.Server = server.LoginOnly }, "true LOGIN 2", ""},
		{"implicit TLS", func(s *spec) { s.Server, s.Security = server.ImplicitTLS, "tls" }, "true PLAIN 2", ""},
		{"a fingerprint", func(s *spec) { s.CACertificate, s.Fingerprint = nil, &c.Fingerprint }, "true PLAIN 2", ""},
		{"a relay", func(s *spec) {
			s.Server, s.Security, s.User, s.Password, s.CACertificate = server.Plain, "none", nil, nil, nil
		}, "false  2", ""},
		{"one bad mailbox", func(s *spec) { s.To = []string{"nobody@example.test", "ann@example.test"} }, "true PLAIN 1", "refused mail to nobody@example.test: 550"},
		{"no good mailbox", func(s *spec) { s.To = []string{"nobody@example.test"} }, "", "550"},
		{"a wrong password", func(s *spec) { s.Password = new("wrong") }, "", "refused the user or the password: 535"},
		{"no password", func(s *spec) { s.User, s.Password = nil, nil }, "", "530"},
		{"no authority", func(s *spec) { s.CACertificate = nil }, "", "is not trusted"},
		{"no authority for implicit TLS", func(s *spec) { s.Server, s.Security, s.CACertificate = server.ImplicitTLS, "tls", nil }, "", "is not trusted"},
		{"another authority", func(s *spec) { s.CACertificate = &other.Authority }, "", "unknown authority"},
		{"another fingerprint", func(s *spec) { s.CACertificate, s.Fingerprint = nil, &other.Fingerprint }, "", "not the one that was given"},
		{"another name", func(s *spec) { s.Server, s.CACertificate = misnamed.StartTLS, &other.Authority }, "", "127.0.0.1"},
		{"no STARTTLS", func(s *spec) { s.Server = server.Plain }, "", "does not offer STARTTLS"},
		{"TLS to the wrong port", func(s *spec) { s.Security = "tls" }, "", "does not start with TLS"},
	} {
		set, wanted, before := r.Rooms().Destinations.Mail, mailTo(server.StartTLS, c), len(server.All())
		test.edit(&wanted)
		r.Must(set.Create(wanted))
		result, err := set.Test(t.Context(), "ops")
		r.OK(err)
		var arrived string
		for _, l := range append(server.All()[before:], misnamed.All()...) {
			arrived += fmt.Sprintf("%v %s %d", l.Encrypted, l.Mechanism, len(l.To))
		}
		if arrived != test.arrives || result.Delivered != (test.failure == "") || !strings.Contains(result.Error, test.failure) {
			t.Errorf("%s: %q arrived, and the result is %+v", test.name, arrived, result)
		}
		r.OK(set.Delete("ops"))
	}
}

func newMailingRig(t *testing.T) (*rig.Rig, *peers.MailServer) {
	c := peers.NewCertificate(t, loopback)
	server, r := peers.StartMailServer(t, c), rig.NewManual(t)
	r.OK(r.Rooms().Settings.Change(settings.Settings{Name: new("vault")}))
	r.Must(r.Rooms().Destinations.Mail.Create(mailTo(server.StartTLS, c)))
	return r, server
}

func progressOf(r *rig.Rig) notify.Progress {
	d, err := r.Rooms().Destinations.Mail.Get("ops")
	r.OK(err)
	return d.Progress
}

func TestACrashAndALostDriveAreMailedOnceTheServerTakesThem(t *testing.T) {
	r, server := newMailingRig(t)
	server.SetBusy(true)
	pulled := r.Pull(rig.Slot(0))
	r.Crash()
	r.Eventually("a complaint", func() bool {
		r.After(10 * time.Second)
		return slices.ContainsFunc(r.Events.All(events.Filter{}), func(e events.Event) bool {
			return e.Kind == events.DeliveryFailed && strings.Contains(e.Message, "451")
		})
	})
	server.SetBusy(false)
	r.Eventually("the queue to empty", func() bool { r.After(10 * time.Second); return progressOf(r).Waiting == 0 })
	if l := server.Await("after a crash", "/sim/drive0 is missing"); !strings.HasPrefix(l.Subject, "[vault] (1 of ") || l.From != "array@example.test" {
		t.Errorf("%+v", l)
	}
	r.Plug(pulled)
	r.After(0)
	server.Await("resolved: drive /sim/drive0 is missing")
}

func TestAnAlertsTextAddsNoHeaderAndEndsNoLetter(t *testing.T) {
	r, server := newMailingRig(t)
	r.Rooms().Destinations.SendAlerts([]alert.Alert{alert.New("drive_hot", alert.Warning,
		"café\r\nBcc: eve@example.test\r\n\r\n.\r\nQUIT =?utf-8?q?=0D=0A?= %s end", strings.Repeat("é", 2000))})
	l := server.Await("é end")
	if len(l.To) != 2 || slices.Contains(l.Headers, "Bcc") || !strings.HasPrefix(l.Subject, "[vault] warning: café  Bcc: eve@") || strings.ContainsAny(l.Subject, "\r\n") {
		t.Errorf("%+v", l)
	}
}

func TestAnAlertThatFlapsFillsNoMailbox(t *testing.T) {
	r, server := newMailingRig(t)
	const flaps = 40
	for n := range flaps {
		r.Rooms().Destinations.SendAlerts([]alert.Alert{alert.New("drive_hot", alert.Warning, "it is hot")}[:1-n%2])
		if n < notify.MailBurst {
			r.Eventually("a letter", func() bool { return progressOf(r).Waiting == 0 })
		}
	}
	if waiting := progressOf(r).Waiting; waiting != flaps-notify.MailBurst {
		t.Fatalf("%d messages wait", waiting)
	}
	r.After(5 * time.Minute)
	server.Await(fmt.Sprintf("(1 of %d)", flaps-notify.MailBurst))
	if letters := len(server.All()); letters != notify.MailBurst+1 {
		t.Errorf("there are %d letters", letters)
	}
}

func TestBadMailSettingsAreRefused(t *testing.T) {
	r, server := newMailingRig(t)
	set := r.Rooms().Destinations.Mail
	for words, change := range map[string]notify.MailSpec{
		"line break":             {To: []string{"ann@example.test\r\nBcc: eve@example.test"}},
		"needs no quotes":        {From: `"a> b"@example.test`},
		"is not an address":      {To: []string{"ann"}},
		"give one address":       {From: "a@example.test, b@example.test"},
		"from 1 to 16":           {To: slices.Repeat([]string{"a@example.test"}, notify.MaxRecipients+1)},
		"only over TLS":          {Security: "none"},
		"give the password":      {Server: server.LoginOnly},
		"stored one is not kept": {TrustSpec: notify.TrustSpec{Fingerprint: new(strings.Repeat("0", 64))}},
		"control characters":     {User: new("a\x00b")},
		"no certificate in it":   {TrustSpec: notify.TrustSpec{CACertificate: new("hello")}},
		"without TLS":            {Security: "none", User: new(""), TrustSpec: notify.TrustSpec{Fingerprint: new(strings.Repeat("0", 64))}},
	} {
		r.Refused(rig.ErrOf(set.Change("ops", change)), refusal.Invalid, words)
	}
	r.Must(set.Change("ops", notify.MailSpec{Name: "night", To: []string{"cy@example.test"}}))
	if result, err := set.Test(t.Context(), "night"); err != nil || !result.Delivered {
		t.Errorf("after a change that keeps the password: %+v, %v", result, err)
	}
}
