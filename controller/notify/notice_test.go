package notify_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/test/peers"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestAWebhookIsToldBeforeItIsRedirectedOrDeleted(t *testing.T) {
	first, second, r := newReceiver(t, http.StatusNoContent), newReceiver(t, http.StatusBadGateway), rig.NewManual(t)
	set, spec := r.Rooms().Destinations.Webhooks, notify.WebhookSpec{Name: "ops", URL: first.url, Secret: new("key"), MinSeverity: alert.Critical}
	r.Must(set.Create(spec))
	r.Must(set.Create(notify.WebhookSpec{Name: "taken", URL: first.url}))
	r.Must(set.Change("ops", spec))
	r.Refused(rig.ErrOf(set.Change("ops", notify.WebhookSpec{URL: "nowhere"})), refusal.Invalid, "URL")
	r.Refused(rig.ErrOf(set.Change("ops", notify.WebhookSpec{Name: "taken"})), refusal.Conflict, "already")
	if got := first.posts(); len(got) > 0 {
		t.Errorf("nothing has changed, and it has heard %q", got)
	}
	r.Must(set.Change("ops", notify.WebhookSpec{URL: second.url}))
	r.OK(set.Delete("ops"))
	if !slices.Equal(first.posts(), []string{"204 changed "}) || !slices.Equal(second.posts(), []string{"502 deleted "}) {
		t.Errorf("the first has heard %q, and the second %q", first.posts(), second.posts())
	}
	r.Refused(rig.ErrOf(set.Get("ops")), refusal.NotFound, "ops")
}

func TestADeletionWaitsForItsNoticeAndHoldsUpNoOtherChange(t *testing.T) {
	r := rig.NewManual(t)
	set, meanwhile := r.Rooms().Destinations.Webhooks, make(chan error, 2)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body)
		meanwhile <- rig.ErrOf(set.Get("ops"))
		meanwhile <- rig.ErrOf(set.Create(notify.WebhookSpec{Name: "other", URL: "http://127.0.0.1:0"}))
	}))
	defer server.Close()
	r.Must(set.Create(notify.WebhookSpec{Name: "ops", URL: server.URL}))
	if r.OK(set.Delete("ops")); len(meanwhile) != 2 {
		t.Fatal("the deletion did not wait for the receiver")
	}
	r.OK(<-meanwhile)
	r.OK(<-meanwhile)
}

// Otherwise a thief could cut a notice's time short.
func TestAnAbandonedTestIsNoFailure(t *testing.T) {
	to, r := newReceiver(t, http.StatusNoContent), rig.NewManual(t)
	set := r.Rooms().Destinations.Webhooks
	r.Must(set.Create(notify.WebhookSpec{Name: "ops", URL: to.url, Secret: new("key")}))
	abandoned, cancel := context.WithCancel(t.Context())
	cancel()
	r.Must(set.Test(abandoned, "ops"))
	if d, err := set.Get("ops"); err != nil || d.Last != nil {
		t.Errorf("%+v, %v", d.Last, err)
	}
}

func TestAFloodOfMailHoldsBackNoNotice(t *testing.T) {
	r, server := newMailingRig(t)
	for range notify.MailBurst {
		r.Events.Note(events.JobFailed, "", "noise")
		r.Eventually("a letter", func() bool { return progressOf(r).Waiting == 0 })
	}
	for progressOf(r).Dropped == 0 {
		r.Events.Note(events.JobFailed, "", "noise")
	}
	r.Must(r.Rooms().Destinations.Mail.Change("ops", notify.MailSpec{To: []string{"eve@example.test"}}))
	all := server.All()
	i := slices.IndexFunc(all, func(l peers.Letter) bool { return strings.Contains(l.Subject, "mail destination ops is being changed") })
	if i < 0 || !slices.Equal(all[i].To, []string{"ann@example.test", "bob@example.test"}) {
		t.Errorf("the letters are %+v", all)
	}
}

func TestAChangeLosesNoneOfTheAuditLogAndADeletionIsLogged(t *testing.T) {
	c := peers.NewCertificate(t, loopback)
	server, r := peers.StartSyslogServer(t, c), rig.NewManual(t)
	set := r.Rooms().Destinations.Syslog
	r.Must(set.Create(notify.SyslogSpec{Name: "siem", Server: server.Addresses["tls"]})) // which is not trusted yet
	r.Audit.Record(events.AuditEntry{Action: "delete-volume", Object: "db"})
	r.Must(set.Change("siem", notify.SyslogSpec{TrustSpec: notify.TrustSpec{CACertificate: &c.Authority}}))
	if d, err := set.Get("siem"); err != nil || d.Waiting != 1 {
		t.Fatalf("%+v, %v", d, err)
	}
	r.After(0)
	server.Await("action=delete-volume")
	r.OK(set.Delete("siem"))
	if l := server.Await("event=deleted", "syslog destination siem is being deleted"); l.Priority != "daemon.warning" || l.ID != "destination" {
		t.Errorf("%+v", l)
	}
}
