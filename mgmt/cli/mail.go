package cli

import (
	"net/http"
	"os"
	"strings"

	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/notify/mail"
	"github.com/basalt-storage/basalt/controller/textfile"
)

const mailPasswordVariable = "BASALT_MAIL_PASSWORD"

type mailCommands struct {
	List   mailList   `cmd:"" default:"1" help:"List mail destinations."`
	Show   mailShow   `cmd:"" help:"Show a mail destination and its last delivery."`
	Create mailCreate `cmd:"" help:"Send alerts by e-mail."`
	Set    mailSet    `cmd:"" help:"Change a mail destination."`
	Test   mailTest   `cmd:"" help:"Send a test message, and fail if the server does not accept it."`
	Delete mailDelete `cmd:"" help:"Remove a mail destination."`
}

type mailName struct {
	Mail string `arg:"" name:"mail-destination" help:"The destination's name."`
}

func (n mailName) path() string { return route("/mail-destinations/%s", n.Mail) }

type mailSettings struct {
	destinationSettings
	Security string   `placeholder:"starttls|tls|none" help:"How the session is encrypted (default: starttls)."`
	From     string   `placeholder:"ADDRESS" help:"The sender."`
	To       []string `sep:"none" placeholder:"ADDRESS" help:"The recipients. Repeat it, or put commas between."`
	User     string   `xor:"user" placeholder:"NAME" help:"Sign in as this user. The password is asked for, or is in BASALT_MAIL_PASSWORD."`
	NoUser   bool     `xor:"user" help:"Do not sign in (the default)."`
}

func (c mailSettings) send(s *Session, method, path, name string) error {
	body, err := c.common(name)
	if err != nil {
		return err
	}
	optional(body, "security", c.Security)
	optional(body, "from", c.From)
	if len(c.To) > 0 {
		body["to"] = c.To
	}
	if c.NoUser {
		body["user"] = ""
	}
	if c.User != "" {
		password := textfile.Value(os.Getenv(mailPasswordVariable))
		if password == "" {
			if password, err = s.typePassword("The mail server's password", mailPasswordVariable); err != nil {
				return err
			}
		}
		body["user"], body["password"] = c.User, password
	}
	return show(s, method, path, body, describeMail)
}

func describeMail(s *Session, m notify.Mail) {
	s.columns([][]string{
		{"Name", m.Name}, {"Server", m.Server}, {"Security", m.Security}, {"Trusts", describeTrust(m.Trust, m.Security != mail.Plain)}, {"User", m.User},
		{"From", m.From}, {"To", strings.Join(m.To, ", ")}, {"Severity", m.MinSeverity}, {"Last delivery", describeProgress(m.Progress)},
	})
}

type mailList struct{ selection }

func (c mailList) Run(s *Session) error {
	return list(s, c.of("/mail-destinations"), table[notify.Mail]{
		header: []string{"NAME", "TO", "SERVER", "SEVERITY", "LAST DELIVERY"},
		row: func(m notify.Mail) []string {
			return []string{m.Name, strings.Join(m.To, ","), m.Server, m.MinSeverity, describeProgress(m.Progress)}
		},
		empty: "No mail destinations. Create one: basalt mail create NAME --server HOST --from ADDRESS --to ADDRESS",
	})
}

type mailShow struct{ mailName }

func (c mailShow) Run(s *Session) error { return show(s, http.MethodGet, c.path(), nil, describeMail) }

type mailCreate struct {
	mailName
	mailSettings
}

func (c mailCreate) Run(s *Session) error {
	return c.send(s, http.MethodPost, "/mail-destinations", c.Mail)
}

type mailSet struct {
	mailName
	mailSettings
	Name string `help:"A new name."`
}

func (c mailSet) Run(s *Session) error { return c.send(s, http.MethodPatch, c.path(), c.Name) }

type mailTest struct{ mailName }

func (c mailTest) Run(s *Session) error {
	return s.testDestination(c.path(), "The server has accepted the message.")
}

type mailDelete struct{ mailName }

func (c mailDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Stop sending alerts to mail destination %s?", "Deleted mail destination %s.", c.Mail)
}
