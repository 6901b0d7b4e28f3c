package ui

import (
	"strings"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/paging"
)

func alertsPage(v *visit) error {
	var webhooks []events.Webhook
	if v.array != nil {
		webhooks = paging.All(v.array.Webhooks.List)
	}
	return v.show("alerts", "Alerts", webhooks)
}

// remedy is the page on which to deal with an alert.
func remedy(a alert.Alert) link {
	switch {
	case a.Cache != "":
		return link{Text: "See caches", Path: "/caches"}
	case a.Schedule != "":
		return link{Text: "See schedules", Path: "/schedules"}
	case a.Kind == "volume_damaged", a.Kind == "damage_pending":
		return link{Text: "See losses", Path: "/losses"}
	case a.Kind == "array_full", a.Kind == "array_filling", a.Volume != "":
		return link{Text: "See volumes", Path: "/volumes"}
	}
	return link{Text: "See drives", Path: "/drives"}
}

func auditPage(v *visit) error {
	return v.show("audit", "Audit log", listOf(v, paging.All(v.Controller.Audit.List), func(e events.AuditEntry) string {
		return strings.Join([]string{e.Actor, e.Address, e.Via, e.Action, e.Object, e.Detail, e.Error}, " ")
	}))
}

func webhookForm(title string, hook events.Webhook, save func(events.WebhookSpec) error) *form {
	name := nameField(hook.Name, "on-call")
	address := &field{Name: "url", Label: "URL", Example: "https://…", Private: true, Hint: "Alerts are posted here as JSON. Only its host is shown again."}
	secret := &field{Name: "secret", Label: "Secret", Kind: secretKind, Optional: true, Hint: "It signs each post."}
	severity := &field{Name: "min_severity", Label: "Send", Kind: oneOfKind, Value: hook.MinSeverity, Options: []option{
		{Value: alert.Warning, Label: "Every alert"}, {Value: alert.Critical, Label: "Only critical alerts"},
	}}
	unsigned := checkField("unsigned", "Stop signing", "", false)
	f := &form{Title: title, Submit: "Save webhook", Back: "/alerts", Fields: []*field{name, address, severity, secret}, done: "The webhook is saved."}
	if hook.Origin != "" {
		address.Optional, address.Example = true, "Unchanged: "+hook.Origin
	}
	if hook.Signed {
		secret.Example, f.Fields = "Unchanged", append(f.Fields, unsigned)
	}
	f.run = func() error {
		spec := events.WebhookSpec{Name: name.Value, URL: address.Value, MinSeverity: severity.Value}
		if secret.on() || unsigned.on() {
			spec.Secret = &secret.Value
		}
		return save(spec)
	}
	return f
}

func newWebhookForm(v *visit) (*form, error) {
	return webhookForm("New webhook", events.Webhook{MinSeverity: alert.Warning}, func(spec events.WebhookSpec) error { return only(v.array.Webhooks.Create(spec)) }), nil
}

func editWebhookForm(v *visit) (*form, error) {
	hook, err := v.array.Webhooks.Get(v.name())
	return webhookForm("Edit "+hook.Name, hook, func(spec events.WebhookSpec) error { return only(v.array.Webhooks.Change(hook.Name, spec)) }), err
}

func testWebhookForm(v *visit) (*form, error) {
	hook, err := v.array.Webhooks.Get(v.name())
	return &form{
		Title: "Test " + hook.Name, Lead: "A test event is posted to " + hook.Origin + ", once.", Submit: "Send test", Back: "/alerts", done: "The test was delivered.",
		run: func() error {
			delivery, err := v.array.Webhooks.Test(v.r.Context(), hook.Name)
			if err == nil && !delivery.Delivered {
				return invalid("", "it was not delivered: %s", delivery.Error)
			}
			return err
		},
	}, err
}

func deleteWebhookForm(v *visit) (*form, error) {
	return question("Delete the webhook "+v.name()+"?", "It will be told of no more alerts.", "Delete webhook", "/alerts",
		"The webhook is deleted.", func() error { return v.array.Webhooks.Delete(v.name()) }), only(v.array.Webhooks.Get(v.name()))
}
