package monitor

import (
	"cmp"
	"maps"
	"slices"

	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/notify/syslog"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func SyslogForm(v *site.Visit) (*form.Form, error) {
	return editForm(v, v.Array.Destinations.Syslog, "syslog destination", syslogForm)
}

func syslogForm(d notify.Syslog, save func(notify.SyslogSpec) error) *form.Form {
	name, severity, trust := form.NameField(d.Name, "central-log"), severityField(d.MinSeverity), newTrustFields(d.Trust)
	severity.Options[0].Label = "Every alert and event"
	audit := form.CheckField("audit", "Send the audit log too", "", d.Audit || d.Name == "")
	facility := &form.Field{
		Name: "facility", Label: "Facility", Kind: form.SelectKind, Value: cmp.Or(d.Facility, "daemon"), Options: form.Choices(slices.Sorted(maps.Keys(syslog.Facilities))),
	}
	server := &form.Field{Name: "server", Label: "Server", Value: d.Server, Example: "logs.example.com", Heading: "The syslog server", Hint: "A host, or `host:port`."}
	transport := &form.Field{Name: "transport", Label: "Transport", Kind: form.OneOfKind, Value: cmp.Or(d.Transport, syslog.TLS), Options: []form.Option{
		{Value: syslog.TLS, Label: "TLS", Note: "port 6514"}, {Value: syslog.TCP, Label: "TCP", Note: "port 514"}, {Value: syslog.UDP, Label: "UDP", Note: "port 514"},
	}}
	return &form.Form{
		Submit: "Save destination", Fields: []*form.Field{name, severity, audit, facility, server, transport, trust.choice, trust.authority, trust.fingerprint},
		Run: func() error {
			return save(notify.SyslogSpec{
				Name: name.Value, Server: server.Value, Transport: transport.Value, Facility: facility.Value,
				MinSeverity: severity.Value, Audit: new(audit.On()), TrustSpec: trust.spec(transport.Value == syslog.TLS),
			})
		},
	}
}

func TestSyslogForm(v *site.Visit) (*form.Form, error) {
	lead := func(d notify.Syslog) string { return "A test message is sent to " + d.Server + ", once." }
	return testForm(v, v.Array.Destinations.Syslog, lead, "The test was sent. Syslog gives no receipt, so look for it on the server.")
}

func DeleteSyslogForm(v *site.Visit) (*form.Form, error) {
	return deleteForm(v, v.Array.Destinations.Syslog, "syslog destination")
}
