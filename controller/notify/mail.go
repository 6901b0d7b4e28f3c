package notify

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/notify/mail"
	"github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/controller/textfile"
)

const (
	MaxRecipients = 16
	// MaxCredential is for a user and for a password. Some services' passwords are long keys.
	MaxCredential = 512
)

// All that waits goes in one letter, so an alert that flaps fills no mailbox.
var mailManners = manners{maxWaiting: 256, batch: 256, timeout: 20 * time.Second, longestPause: 10 * time.Minute, burst: 10, spacing: 5 * time.Minute}

// Mail describes some people to whom alerts are mailed, and the server that takes them.
type Mail struct {
	Name        string   `json:"name"`
	Server      string   `json:"server" doc:"Its host and port."`
	Security    string   `json:"security" enum:"starttls,tls,none"`
	User        string   `json:"user,omitempty" doc:"Its password is never returned."`
	From        string   `json:"from"`
	To          []string `json:"to" nullable:"false"`
	MinSeverity string   `json:"min_severity" enum:"warning,critical"`
	Trust
	Progress
}

// MailSpec holds what can be said about one. What is left out stays as it is.
type MailSpec struct {
	Name        string   `json:"name,omitempty" minLength:"1" doc:"A new destination needs it."`
	Server      string   `json:"server,omitempty" minLength:"1" doc:"A new destination needs it. A host, or host:port. The port is 587, 465 or 25, as security has it."`
	Security    string   `json:"security,omitempty" enum:"starttls,tls,none" doc:"The default is starttls. With tls, the session is encrypted from its start."`
	User        *string  `json:"user,omitempty" doc:"An empty one removes it, and the password."`
	Password    *string  `json:"password,omitempty" doc:"It must be given again if the server, or how it is verified, changes."`
	From        string   `json:"from,omitempty" minLength:"1" doc:"A new destination needs it. The sender's address."`
	To          []string `json:"to,omitempty" minItems:"1" doc:"A new destination needs it. The recipients' addresses."`
	MinSeverity string   `json:"min_severity,omitempty" enum:"warning,critical" doc:"The default is warning."`
	TrustSpec
}

const mailRecords catalog.Records[mailRecord] = "mail"

type mailRecord struct {
	header
	Server mail.Server `json:"server"`
	From   string      `json:"from"`
	To     []string    `json:"to"`
}

func (mailRecord) manners() manners { return mailManners }

func (r mailRecord) takes(m message) bool { return m.event != nil && r.wants(m.severity) }

func (r mailRecord) describe(p Progress) Mail {
	return Mail{r.Name, r.Server.Address, r.Server.Security, r.Server.User, r.From, r.To, r.MinSeverity, describeTrust(r.Server.Trust), p}
}

func (r mailRecord) with(id catalog.ID, spec MailSpec) (_ record[MailSpec, Mail], err error) {
	if r.header, err = r.edited(id, spec.Name, spec.MinSeverity); err != nil {
		return nil, err
	}
	if r.Server, err = spec.serverOver(r.Server); err != nil {
		return nil, err
	}
	senders, err := mail.ParseAddresses(cmp.Or(spec.From, r.From))
	if err != nil {
		return nil, refusal.BadField("from", "%v", err)
	} else if len(senders) > 1 {
		return nil, refusal.BadField("from", "give one address")
	}
	if r.From = senders[0]; len(spec.To) > 0 {
		r.To = nil
	}
	for _, typed := range spec.To {
		addresses, err := mail.ParseAddresses(typed)
		if err != nil {
			return nil, refusal.BadField("to", "%v", err)
		}
		r.To = append(r.To, addresses...)
	}
	if len(r.To) == 0 || len(r.To) > MaxRecipients {
		return nil, refusal.BadField("to", "give from 1 to %d addresses", MaxRecipients)
	}
	return r, nil
}

// serverOver never takes a stored password to another server: whoever may edit a destination could read it that way.
func (spec MailSpec) serverOver(before mail.Server) (s mail.Server, err error) {
	s.Security = cmp.Or(spec.Security, before.Security, mail.StartTLS)
	port, known := mail.DefaultPorts[s.Security]
	if !known {
		return s, refusal.BadField("security", "the security is %q, %q or %q", mail.StartTLS, mail.ImplicitTLS, mail.Plain)
	}
	if s.Address, err = peer.ParseAddress(cmp.Or(spec.Server, before.Address), port); err != nil {
		return s, refusal.BadField("server", "%v", err)
	}
	if s.Trust, err = spec.over(before.Trust, s.Security != mail.Plain); err != nil {
		return s, err
	}
	s.User = strings.TrimSpace(*cmp.Or(spec.User, &before.User))
	if spec.Password != nil {
		s.Password = textfile.Value(*spec.Password) // as it comes from a file
	} else if s.User != "" && s.Address == before.Address && s.Trust == before.Trust {
		s.Password = before.Password
	}
	return s, checkCredentials(s)
}

func checkCredentials(s mail.Server) error {
	isUnfit := func(text string) bool {
		return len(text) > MaxCredential || strings.ContainsFunc(text, unicode.IsControl)
	}
	switch {
	case isUnfit(s.User):
		return refusal.BadField("user", "a user has at most %d bytes, and no control characters", MaxCredential)
	case isUnfit(s.Password):
		return refusal.BadField("password", "a password has at most %d bytes, and no control characters", MaxCredential)
	case s.User == "" && s.Password != "":
		return refusal.BadField("user", "give the user whose password this is")
	case s.User != "" && s.Security == mail.Plain:
		return refusal.BadField("security", "a password is sent only over TLS: choose that, or give no user")
	case s.User != "" && s.Password == "":
		return refusal.BadField("password", "give the password; a stored one is not kept when the server, or how it is verified, changes")
	}
	return nil
}

func (r mailRecord) send(ctx context.Context, from origin, batch []message) error {
	var body strings.Builder
	for _, m := range batch {
		fmt.Fprintf(&body, "%s\n%s\n\n", m.at.Format("2006-01-02 15:04:05 UTC"), shell.Printable(m.headline()))
	}
	fmt.Fprintf(&body, "-- \nSent by the Basalt array %s (id %s) to its mail destination %s.\n", from.name, from.id, r.Name)
	last := batch[len(batch)-1] // a batch that has grown since the last attempt is another letter
	return r.Server.Send(ctx, mail.Letter{ID: last.id, Date: last.at, Sender: from.name, From: r.From, To: r.To, Subject: subject(from, batch), Body: body.String()})
}

// subject has the worst news, and of equally bad news the first.
func subject(from origin, batch []message) string {
	urgency := func(m message) int {
		switch {
		case m.what == resolved:
			return 0
		case m.severity == alert.Critical:
			return 2
		}
		return 1
	}
	worst := slices.MaxFunc(batch, func(a, b message) int { return urgency(a) - urgency(b) })
	if len(batch) > 1 {
		return fmt.Sprintf("[%s] (1 of %d) %s", from.name, len(batch), worst.headline())
	}
	return fmt.Sprintf("[%s] %s", from.name, worst.headline())
}
