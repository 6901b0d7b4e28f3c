package cli

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/basalt-storage/basalt/controller/notify"
)

type webhookCommands struct {
	List   webhookList   `cmd:"" default:"1" help:"List webhooks."`
	Show   webhookShow   `cmd:"" help:"Show a webhook and its last delivery."`
	Create webhookCreate `cmd:"" help:"Send alerts to a URL."`
	Set    webhookSet    `cmd:"" help:"Change a webhook."`
	Test   webhookTest   `cmd:"" help:"Post a test event, and fail if it is not delivered."`
	Delete webhookDelete `cmd:"" help:"Remove a webhook."`
}

var webhookTable = table[notify.Webhook]{
	header: []string{"NAME", "TO", "SEVERITY", "SIGNED", "LAST DELIVERY"},
	row: func(w notify.Webhook) []string {
		return []string{w.Name, w.Origin, w.MinSeverity, fmt.Sprint(w.Signed), describeProgress(w.Progress)}
	},
	empty: "No webhooks. Create one: basalt webhook create NAME --to URL",
}

type webhookName struct {
	Webhook string `arg:"" help:"The webhook's name."`
}

func (n webhookName) path() string { return route("/webhooks/%s", n.Webhook) }

type webhookSettings struct {
	To          string `env:"BASALT_WEBHOOK_URL" placeholder:"URL" help:"Where alerts are posted."`
	Secret      string `env:"BASALT_WEBHOOK_SECRET" placeholder:"SECRET" help:"Signs each post. The variable keeps it from other users."`
	MinSeverity string `placeholder:"warning|critical" help:"The least that is sent (default: warning)."`
}

func (c webhookSettings) body(name string) fields {
	body := fields{}
	optional(body, "name", name)
	optional(body, "url", c.To)
	optional(body, "secret", c.Secret)
	optional(body, "min_severity", c.MinSeverity)
	return body
}

type webhookList struct{ selection }

func (c webhookList) Run(s *Session) error { return list(s, c.of("/webhooks"), webhookTable) }

type webhookShow struct{ webhookName }

func (c webhookShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, webhookTable.one)
}

type webhookCreate struct {
	webhookName
	webhookSettings
}

func (c webhookCreate) Run(s *Session) error {
	if c.To == "" {
		return errors.New("say where alerts go, with --to; --url is the array's own address")
	}
	return show(s, http.MethodPost, "/webhooks", c.body(c.Webhook), webhookTable.one)
}

type webhookSet struct {
	webhookName
	webhookSettings
	Name     string `help:"A new name."`
	NoSecret bool   `help:"Stop signing."`
}

func (c webhookSet) Run(s *Session) error {
	body := c.body(c.Name)
	if c.NoSecret {
		body["secret"] = ""
	}
	return show(s, http.MethodPatch, c.path(), body, webhookTable.one)
}

type webhookTest struct{ webhookName }

func (c webhookTest) Run(s *Session) error { return s.testDestination(c.path(), "Delivered.") }

type webhookDelete struct{ webhookName }

func (c webhookDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Stop sending alerts to webhook %s?", "Deleted webhook %s.", c.Webhook)
}
