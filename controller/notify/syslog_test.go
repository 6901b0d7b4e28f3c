package notify_test

import (
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/test/peers"
	"github.com/basalt-storage/basalt/test/rig"
)

func TestARealSyslogServerParsesEverythingOverEachTransport(t *testing.T) {
	c := peers.NewCertificate(t, loopback)
	server, r := peers.StartSyslogServer(t, c), rig.NewManual(t)
	r.OK(r.Rooms().Settings.Change(settings.Settings{Name: new("vault")}))
	for transport, address := range server.Addresses {
		spec := notify.SyslogSpec{Name: transport, Server: address, Transport: transport, Facility: "local3"}
		if transport == "tls" {
			spec.CACertificate = &c.Authority
		}
		r.Must(r.Rooms().Destinations.Syslog.Create(spec))
		if result, err := r.Rooms().Destinations.Syslog.Test(t.Context(), transport); err != nil || !result.Delivered {
			t.Fatalf("%s: %+v, %v", transport, result, err)
		}
	}
	r.Crash()
	const forgery = "café \"x\"\n<0>1 - forged"
	r.Rooms().Destinations.SendAlerts([]alert.Alert{alert.New("drive_failed", alert.Critical, forgery)})
	r.Rooms().Destinations.SendAlerts(nil)
	r.Audit.Record(events.AuditEntry{Actor: "token backup", Via: "api", Action: "delete-volume", Object: "db", Error: "it is attached"})
	r.Stop()
	for transport := range server.Addresses {
		for text, want := range map[string]string{
			`message="this is a test of syslog destination ` + transport:                                "local3.notice test",
			"kind=started_after_crash":                                                                  "local3.warning event",
			"event=raised kind=drive_failed severity=critical message=" + strconv.QuoteToASCII(forgery): "local3.crit alert",
			"event=resolved kind=drive_failed":                                                          "local3.notice alert",
			`action=delete-volume object=db actor="token backup" via=api error="it is attached"`:        "local3.notice audit",
		} {
			l := server.Await("Transport:"+transport, text)
			if _, err := time.Parse(time.RFC3339, l.At); err != nil || l.Priority+" "+l.ID != want || l.Version != "1" || l.Host != "vault" || l.App != "basalt" {
				t.Errorf("%+v is not %s", l, want)
			}
		}
	}
}

func TestSyslogSaysWhenItWasNotHeardAndSendsOnlyWhatIsWanted(t *testing.T) {
	c := peers.NewCertificate(t, loopback)
	server, r := peers.StartSyslogServer(t, c), rig.NewManual(t)
	set := r.Rooms().Destinations.Syslog
	r.Must(set.Create(notify.SyslogSpec{Name: "siem", Server: server.Addresses["tls"], MinSeverity: alert.Critical, Audit: new(false)}))
	result, err := set.Test(t.Context(), "siem")
	if r.OK(err); result.Delivered || !strings.Contains(result.Error, "is not trusted") {
		t.Fatalf("%+v", result)
	}
	offered := result.Error[strings.LastIndex(result.Error, " "):]
	r.Must(set.Change("siem", notify.SyslogSpec{TrustSpec: notify.TrustSpec{Fingerprint: &offered}}))
	r.Audit.Record(events.AuditEntry{Action: "login"})
	r.Events.Note(events.JobFailed, "", "a job failed")
	r.Rooms().Destinations.SendAlerts([]alert.Alert{alert.New("drive_hot", alert.Warning, "hot"), alert.New("array_full", alert.Critical, "full")})
	if server.Await("array_full"); len(server.All()) != 1 {
		t.Errorf("%+v", server.All())
	}
}

func TestAServerThatIsDownCostsOnlyABoundedQueue(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = io.WriteString(conn, "this is no syslog server")
			conn.Close()
		}
	}()
	r := rig.NewManual(t)
	r.Must(r.Rooms().Destinations.Syslog.Create(notify.SyslogSpec{Name: "siem", Server: listener.Addr().String(), Transport: "tcp"}))
	for range events.MaxAuditEntries + 7 {
		r.Rooms().Destinations.SendAudit(events.AuditEntry{Action: "login"})
	}
	var d notify.Syslog
	r.Eventually("an attempt", func() bool { d, _ = r.Rooms().Destinations.Syslog.Get("siem"); return d.Last != nil })
	if d.Last.Delivered || d.Waiting != events.MaxAuditEntries || d.Dropped != 7 {
		t.Errorf("%+v, after %+v", d, d.Last)
	}
}
