package cli

import (
	"fmt"
	"net/http"

	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/notify/syslog"
)

type syslogCommands struct {
	List   syslogList   `cmd:"" default:"1" help:"List syslog destinations."`
	Show   syslogShow   `cmd:"" help:"Show a syslog destination and its last delivery."`
	Create syslogCreate `cmd:"" help:"Send alerts, events and the audit log to a syslog server."`
	Set    syslogSet    `cmd:"" help:"Change a syslog destination."`
	Test   syslogTest   `cmd:"" help:"Send a test message, and fail if that cannot be done."`
	Delete syslogDelete `cmd:"" help:"Remove a syslog destination."`
}

type syslogName struct {
	Syslog string `arg:"" name:"syslog-destination" help:"The destination's name."`
}

func (n syslogName) path() string { return route("/syslog-destinations/%s", n.Syslog) }

type syslogSettings struct {
	destinationSettings
	Transport string `placeholder:"tls|tcp|udp" help:"How messages travel (default: tls)."`
	Facility  string `placeholder:"FACILITY" help:"daemon, which is the default, or local0 to local7."`
	Audit     *bool  `negatable:"" help:"Send the audit log (the default)."`
}

func (c syslogSettings) send(s *Session, method, path, name string) error {
	body, err := c.common(name)
	if err != nil {
		return err
	}
	optional(body, "transport", c.Transport)
	optional(body, "facility", c.Facility)
	optional(body, "audit", c.Audit)
	return show(s, method, path, body, describeSyslog)
}

func describeSyslog(s *Session, d notify.Syslog) {
	s.columns([][]string{
		{"Name", d.Name}, {"Server", d.Server}, {"Transport", d.Transport}, {"Trusts", describeTrust(d.Trust, d.Transport == syslog.TLS)},
		{"Facility", d.Facility}, {"Severity", d.MinSeverity}, {"Audit log", fmt.Sprint(d.Audit)}, {"Last delivery", describeProgress(d.Progress)},
	})
}

type syslogList struct{ selection }

func (c syslogList) Run(s *Session) error {
	return list(s, c.of("/syslog-destinations"), table[notify.Syslog]{
		header: []string{"NAME", "SERVER", "TRANSPORT", "SEVERITY", "AUDIT", "LAST DELIVERY"},
		row: func(d notify.Syslog) []string {
			return []string{d.Name, d.Server, d.Transport, d.MinSeverity, fmt.Sprint(d.Audit), describeProgress(d.Progress)}
		},
		empty: "No syslog destinations. Create one: basalt syslog create NAME --server HOST",
	})
}

type syslogShow struct{ syslogName }

func (c syslogShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, describeSyslog)
}

type syslogCreate struct {
	syslogName
	syslogSettings
}

func (c syslogCreate) Run(s *Session) error {
	return c.send(s, http.MethodPost, "/syslog-destinations", c.Syslog)
}

type syslogSet struct {
	syslogName
	syslogSettings
	Name string `help:"A new name."`
}

func (c syslogSet) Run(s *Session) error { return c.send(s, http.MethodPatch, c.path(), c.Name) }

type syslogTest struct{ syslogName }

func (c syslogTest) Run(s *Session) error {
	return s.testDestination(c.path(), "Sent. Syslog gives no receipt, so look for the message on the server.")
}

type syslogDelete struct{ syslogName }

func (c syslogDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Stop sending to syslog destination %s?", "Deleted syslog destination %s.", c.Syslog)
}
