package monitor

import (
	"cmp"
	"strings"

	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/notify/mail"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func MailForm(v *site.Visit) (*form.Form, error) {
	return editForm(v, v.Array.Destinations.Mail, "mail destination", mailForm)
}

func mailForm(m notify.Mail, save func(notify.MailSpec) error) *form.Form {
	name, severity, trust := form.NameField(m.Name, "storage-team"), severityField(m.MinSeverity), newTrustFields(m.Trust)
	to := &form.Field{Name: "to", Label: "To", Value: strings.Join(m.To, ", "), Example: "ops@example.com", Hint: "Put commas between several addresses."}
	from := &form.Field{Name: "from", Label: "From", Value: m.From, Example: "basalt@example.com"}
	server := &form.Field{Name: "server", Label: "Server", Value: m.Server, Example: "smtp.example.com", Heading: "The mail server", Hint: "A host, or `host:port`."}
	security := &form.Field{Name: "security", Label: "Encryption", Kind: form.OneOfKind, Value: cmp.Or(m.Security, mail.StartTLS), Options: []form.Option{
		{Value: mail.StartTLS, Label: "STARTTLS", Note: "port 587"}, {Value: mail.ImplicitTLS, Label: "TLS from the start", Note: "port 465"}, {Value: mail.Plain, Label: "None", Note: "port 25"},
	}}
	user := &form.Field{Name: "user", Label: "User", Value: m.User, Optional: true}
	password := &form.Field{Name: "password", Label: "Password", Kind: form.SecretKind, Optional: true, Complete: "new-password", Hint: "It is sent only over TLS, and never shown again."}
	if m.User != "" {
		password.Example = "Unchanged"
	}
	return &form.Form{
		Submit: "Save destination", Fields: []*form.Field{name, to, from, severity, server, security, trust.choice, trust.authority, trust.fingerprint, user, password},
		Run: func() error {
			spec := notify.MailSpec{
				Name: name.Value, Server: server.Value, Security: security.Value, User: &user.Value, From: from.Value, To: []string{to.Value},
				MinSeverity: severity.Value, TrustSpec: trust.spec(security.Value != mail.Plain),
			}
			if password.On() {
				spec.Password = &password.Value
			}
			return save(spec)
		},
	}
}

func TestMailForm(v *site.Visit) (*form.Form, error) {
	lead := func(m notify.Mail) string {
		return "A test message is mailed to " + strings.Join(m.To, ", ") + ", once."
	}
	return testForm(v, v.Array.Destinations.Mail, lead, "The mail server has accepted the test.")
}

func DeleteMailForm(v *site.Visit) (*form.Form, error) {
	return deleteForm(v, v.Array.Destinations.Mail, "mail destination")
}
