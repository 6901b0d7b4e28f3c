package monitor

import (
	"strings"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func AlertsPage(v *site.Visit) error {
	var webhooks []events.Webhook
	if v.Array != nil {
		webhooks = paging.All(v.Array.Webhooks.List)
	}
	return v.Show("alerts", "Alerts", webhooks)
}

// Remedy is the page on which to deal with an alert.
func Remedy(a alert.Alert) site.Link {
	switch {
	case a.Cache != "":
		return site.Link{Text: "See caches", Path: "/caches"}
	case a.Kind == "certificate_expiring":
		return site.Link{Text: "See the certificate", Path: "/settings"}
	case a.Schedule != "":
		return site.Link{Text: "See schedules", Path: "/schedules"}
	case a.Kind == "purge_delay_lowered":
		return site.Link{Text: "See settings", Path: "/settings#purge-delay"}
	case a.Kind == "volume_damaged", a.Kind == "damage_pending":
		return site.Link{Text: "See losses", Path: "/losses"}
	case a.Kind == "array_full", a.Kind == "array_filling", a.Volume != "":
		return site.Link{Text: "See volumes", Path: "/volumes"}
	}
	return site.Link{Text: "See drives", Path: "/drives"}
}

func AuditPage(v *site.Visit) error {
	return v.Show("audit", "Audit log", site.ListOf(v, paging.All(v.Controller.Audit.List), func(e events.AuditEntry) string {
		return strings.Join([]string{e.Actor, e.Address, e.Via, e.Action, e.Object, e.Detail, e.Error}, " ")
	}))
}

func webhookForm(title string, hook events.Webhook, save func(events.WebhookSpec) error) *form.Form {
	name := form.NameField(hook.Name, "on-call")
	address := &form.Field{Name: "url", Label: "URL", Example: "https://…", Private: true, Hint: "Alerts are posted here as JSON. Only its host is shown again."}
	secret := &form.Field{Name: "secret", Label: "Secret", Kind: form.SecretKind, Optional: true, Hint: "It signs each post."}
	severity := &form.Field{Name: "min_severity", Label: "Send", Kind: form.OneOfKind, Value: hook.MinSeverity, Options: []form.Option{
		{Value: alert.Warning, Label: "Every alert"}, {Value: alert.Critical, Label: "Only critical alerts"},
	}}
	unsigned := form.CheckField("unsigned", "Stop signing", "", false)
	f := &form.Form{Title: title, Submit: "Save webhook", Back: "/alerts", Fields: []*form.Field{name, address, severity, secret}, Done: "The webhook is saved."}
	if hook.Origin != "" {
		address.Optional, address.Example = true, "Unchanged: "+hook.Origin
	}
	if hook.Signed {
		secret.Example, f.Fields = "Unchanged", append(f.Fields, unsigned)
	}
	f.Run = func() error {
		spec := events.WebhookSpec{Name: name.Value, URL: address.Value, MinSeverity: severity.Value}
		if secret.On() || unsigned.On() {
			spec.Secret = &secret.Value
		}
		return save(spec)
	}
	return f
}

func NewWebhookForm(v *site.Visit) (*form.Form, error) {
	return webhookForm("New webhook", events.Webhook{MinSeverity: alert.Warning}, func(spec events.WebhookSpec) error { return form.Only(v.Array.Webhooks.Create(spec)) }), nil
}

func EditWebhookForm(v *site.Visit) (*form.Form, error) {
	hook, err := v.Array.Webhooks.Get(v.Name())
	return webhookForm("Edit "+hook.Name, hook, func(spec events.WebhookSpec) error { return form.Only(v.Array.Webhooks.Change(hook.Name, spec)) }), err
}

func TestWebhookForm(v *site.Visit) (*form.Form, error) {
	hook, err := v.Array.Webhooks.Get(v.Name())
	return &form.Form{
		Title: "Test " + hook.Name, Lead: "A test event is posted to " + hook.Origin + ", once.", Submit: "Send test", Back: "/alerts", Done: "The test was delivered.",
		Run: func() error {
			delivery, err := v.Array.Webhooks.Test(v.Request.Context(), hook.Name)
			if err == nil && !delivery.Delivered {
				return form.Invalid("", "it was not delivered: %s", delivery.Error)
			}
			return err
		},
	}, err
}

func DeleteWebhookForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Delete the webhook "+v.Name()+"?", "It will be told of no more alerts.", "Delete webhook", "/alerts",
		"The webhook is deleted.", func() error { return v.Array.Webhooks.Delete(v.Name()) }), form.Only(v.Array.Webhooks.Get(v.Name()))
}

func LogPage(v *site.Visit) error {
	v.Writer.Header().Set("Content-Type", "text/plain; charset=utf-8")
	return v.WriteLog(v.Writer)
}
