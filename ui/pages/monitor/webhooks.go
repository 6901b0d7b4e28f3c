package monitor

import (
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func WebhookForm(v *site.Visit) (*form.Form, error) {
	return editForm(v, v.Array.Destinations.Webhooks, "webhook", webhookForm)
}

func webhookForm(hook notify.Webhook, save func(notify.WebhookSpec) error) *form.Form {
	name, severity := form.NameField(hook.Name, "on-call"), severityField(hook.MinSeverity)
	address := &form.Field{Name: "url", Label: "URL", Example: "https://…", Private: true, Hint: "Alerts are posted here as JSON. Only its host is shown again."}
	secret := &form.Field{Name: "secret", Label: "Secret", Kind: form.SecretKind, Optional: true, Hint: "It signs each post."}
	unsigned := form.CheckField("unsigned", "Stop signing", "", false)
	f := &form.Form{Submit: "Save webhook", Fields: []*form.Field{name, address, severity, secret}}
	if hook.Origin != "" {
		address.Optional, address.Example = true, "Unchanged: "+hook.Origin
	}
	if hook.Signed {
		secret.Example, f.Fields = "Unchanged", append(f.Fields, unsigned)
	}
	f.Run = func() error {
		spec := notify.WebhookSpec{Name: name.Value, URL: address.Value, MinSeverity: severity.Value}
		if secret.On() || unsigned.On() {
			spec.Secret = &secret.Value
		}
		return save(spec)
	}
	return f
}

func TestWebhookForm(v *site.Visit) (*form.Form, error) {
	lead := func(hook notify.Webhook) string { return "A test event is posted to " + hook.Origin + ", once." }
	return testForm(v, v.Array.Destinations.Webhooks, lead, "The test was delivered.")
}

func DeleteWebhookForm(v *site.Visit) (*form.Form, error) {
	return deleteForm(v, v.Array.Destinations.Webhooks, "webhook")
}
