package storage

import (
	"strings"

	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func DHCHAPForm(v *site.Visit) (*form.Form, error) {
	const off, hint = "off", "As `nvme gen-dhchap-key` prints it. Leave it empty, and the array makes a new one."
	host, err := v.Array.Access.Host(v.Name())
	mode := &form.Field{Name: "dhchap.mode", Label: "Authentication", Kind: form.OneOfKind, Value: access.Mutual, Options: []form.Option{
		{Value: access.Mutual, Label: "Mutual", Note: "Both sides prove a secret."},
		{Value: access.OneWay, Label: "One-way", Note: "Only the host proves a secret."},
		{Value: off, Label: "None", Note: "The host's name is enough."},
	}}
	secret := &form.Field{Name: "dhchap.secret", Label: "The host's secret", Kind: form.SecretKind, Optional: true, Hint: hint}
	ours := &form.Field{Name: "dhchap.controller_secret", Label: "The controller secret, which the array proves", Kind: form.SecretKind, Optional: true, Hint: hint, When: mode.Name + "=" + access.Mutual}
	if host.DHCHAP != nil {
		mode.Value = host.DHCHAP.Mode
	}
	f := &form.Form{
		Title: "NVMe secrets for " + host.Name, Submit: "Save", Back: "/hosts/" + host.Name, Fields: []*form.Field{mode, secret, ours}, Done: "Saved.",
		Lead: "Saving replaces the host's secrets for DH-HMAC-CHAP. Its open connections stay, but give it the new secrets at once: " +
			"Linux drops its disks if it is refused when it next reconnects.",
	}
	f.Run = func() error {
		spec := access.DHCHAP{Mode: mode.Value, Secret: secret.Value}
		switch {
		case mode.Value == access.Mutual:
			spec.ControllerSecret = ours.Value
		case mode.Value == off && secret.Value != "":
			return form.Invalid(mode.Name, "choose mutual or one-way to use this secret, or clear it")
		case mode.Value == off:
			spec = access.DHCHAP{}
		}
		saved, err := v.Array.Access.ChangeHost(host.Name, access.HostSpec{DHCHAP: &spec})
		if f.Secret = strings.Join(saved.DHCHAP.Assignments(), "\n"); f.Secret != "" {
			f.Done, f.SecretLead = "New secrets for "+host.Name, "Copy this now, since it is never shown again. Run it on the host before the line that connects."
		}
		return err
	}
	return f, err
}
