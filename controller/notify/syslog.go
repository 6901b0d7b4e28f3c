package notify

import (
	"cmp"
	"context"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/notify/syslog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// The queue is as long as the audit log. A batch of datagrams fits in a receiver's buffer.
var syslogManners = manners{maxWaiting: events.MaxAuditEntries, batch: 64, timeout: 10 * time.Second, longestPause: time.Minute}

// Syslog describes a server that is sent alerts, events and the audit log.
type Syslog struct {
	Name        string `json:"name"`
	Server      string `json:"server" doc:"Its host and port."`
	Transport   string `json:"transport" enum:"tls,tcp,udp"`
	Facility    string `json:"facility"`
	MinSeverity string `json:"min_severity" enum:"warning,critical"`
	Audit       bool   `json:"audit" doc:"It is sent the audit log."`
	Trust
	Progress
}

// SyslogSpec holds what can be said about one. What is left out stays as it is.
type SyslogSpec struct {
	Name        string `json:"name,omitempty" minLength:"1" doc:"A new destination needs it."`
	Server      string `json:"server,omitempty" minLength:"1" doc:"A new destination needs it. A host, or host:port. The port is 6514 for TLS, and otherwise 514."`
	Transport   string `json:"transport,omitempty" enum:"tls,tcp,udp" doc:"The default is tls."`
	Facility    string `json:"facility,omitempty" enum:"daemon,local0,local1,local2,local3,local4,local5,local6,local7" doc:"The default is daemon."`
	MinSeverity string `json:"min_severity,omitempty" enum:"warning,critical" doc:"The default is warning, with which every event is sent too."`
	Audit       *bool  `json:"audit,omitempty" doc:"Send the audit log. The default is true."`
	TrustSpec
}

const syslogRecords catalog.Records[syslogRecord] = "syslog"

type syslogRecord struct {
	header
	Server   syslog.Server `json:"server"`
	Facility string        `json:"facility"`
	NoAudit  bool          `json:"no_audit,omitempty"`
}

func (syslogRecord) manners() manners { return syslogManners }

func (r syslogRecord) takes(m message) bool {
	if m.audit != nil {
		return !r.NoAudit
	}
	return r.MinSeverity == alert.Warning
}

func (r syslogRecord) describe(p Progress) Syslog {
	return Syslog{r.Name, r.Server.Address, r.Server.Transport, r.Facility, r.MinSeverity, !r.NoAudit, describeTrust(r.Server.Trust), p}
}

func (r syslogRecord) with(id catalog.ID, spec SyslogSpec) (_ record[SyslogSpec, Syslog], err error) {
	if r.header, err = r.edited(id, spec.Name, spec.MinSeverity); err != nil {
		return nil, err
	}
	r.Server.Transport, r.Facility = cmp.Or(spec.Transport, r.Server.Transport, syslog.TLS), cmp.Or(spec.Facility, r.Facility, "daemon")
	port, known := syslog.DefaultPorts[r.Server.Transport]
	if !known {
		return nil, refusal.BadField("transport", "the transport is %q, %q or %q", syslog.TLS, syslog.TCP, syslog.UDP)
	}
	if _, known := syslog.Facilities[r.Facility]; !known {
		return nil, refusal.BadField("facility", "the facility is daemon, or one of local0 to local7")
	}
	if r.Server.Address, err = peer.ParseAddress(cmp.Or(spec.Server, r.Server.Address), port); err != nil {
		return nil, refusal.BadField("server", "%v", err)
	}
	if spec.Audit != nil {
		r.NoAudit = !*spec.Audit
	}
	r.Server.Trust, err = spec.over(r.Server.Trust, r.Server.Transport == syslog.TLS)
	return r, err
}

func (r syslogRecord) send(ctx context.Context, from origin, batch []message) error {
	lines := make([]syslog.Message, len(batch))
	for i, m := range batch {
		lines[i] = m.forSyslog()
		lines[i].At, lines[i].Facility, lines[i].Host = m.at, syslog.Facilities[r.Facility], from.name
	}
	return r.Server.Send(ctx, lines)
}

var syslogSeverities = map[string]syslog.Severity{alert.Critical: syslog.Critical, alert.Warning: syslog.Warning, events.Routine: syslog.Informational}

func (m message) forSyslog() syslog.Message {
	switch m.what {
	case audited:
		e, severity := m.audit, syslog.Informational
		if e.Error != "" {
			severity = syslog.Notice
		}
		return syslog.Message{ID: "audit", Severity: severity, Fields: [][2]string{
			{"action", e.Action}, {"object", e.Object}, {"actor", e.Actor}, {"address", e.Address}, {"via", e.Via}, {"error", e.Error}, {"detail", e.Detail},
		}}
	case happened:
		return syslog.Message{ID: "event", Severity: syslogSeverities[m.severity], Fields: [][2]string{{"kind", m.event.Kind}, {"object", m.event.Object}, {"message", m.text}}}
	case changed, deleted:
		return syslog.Message{ID: "destination", Severity: syslog.Warning, Fields: [][2]string{{"event", m.what}, {"message", m.text}}}
	case tested:
		return syslog.Message{ID: "test", Severity: syslog.Notice, Fields: [][2]string{{"message", m.text}}}
	}
	severity := syslogSeverities[m.severity]
	if m.what == resolved {
		severity = syslog.Notice
	}
	return syslog.Message{ID: "alert", Severity: severity, Fields: [][2]string{{"event", m.what}, {"kind", m.alert.Kind}, {"severity", m.severity}, {"message", m.text}}}
}
