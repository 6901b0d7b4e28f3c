package monitor

import (
	"cmp"
	"strings"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

const destinationsPath = "/destinations"

type destinations struct {
	Mail     []notify.Mail
	Syslog   []notify.Syslog
	Webhooks []notify.Webhook
}

func destinationsOf(v *site.Visit) destinations {
	d := v.Array.Destinations
	return destinations{paging.All(d.Mail.List), paging.All(d.Syslog.List), paging.All(d.Webhooks.List)}
}

func DestinationsPage(v *site.Visit) error {
	all := destinationsOf(v)
	mail, mailErr := site.TableOf(v, "mail", all.Mail)
	syslog, syslogErr := site.TableOf(v, "syslog", all.Syslog)
	webhooks, webhooksErr := site.TableOf(v, "webhooks", all.Webhooks)
	if err := cmp.Or(mailErr, syslogErr, webhooksErr); err != nil {
		return err
	}
	return v.Show("destinations", "Destinations", struct {
		Mail     site.List[notify.Mail]
		Syslog   site.List[notify.Syslog]
		Webhooks site.List[notify.Webhook]
	}{mail, syslog, webhooks})
}

func severityField(value string) *form.Field {
	return &form.Field{Name: "min_severity", Label: "Send", Kind: form.OneOfKind, Value: cmp.Or(value, alert.Warning), Options: []form.Option{
		{Value: alert.Warning, Label: "Every alert"}, {Value: alert.Critical, Label: "Only critical alerts"},
	}}
}

// trustFields ask how a server's certificate is verified.
type trustFields struct{ choice, authority, fingerprint *form.Field }

func newTrustFields(t notify.Trust) trustFields {
	f := trustFields{
		choice: &form.Field{Name: "trust", Label: "With TLS, trust", Kind: form.OneOfKind, Value: "public", Options: []form.Option{
			{Value: "public", Label: "The public authorities"}, {Value: "ca", Label: "An authority of your own"}, {Value: "pin", Label: "One certificate, by its fingerprint"},
		}},
		authority:   &form.Field{Name: "ca_certificate", Label: "The authority's certificate", Kind: form.LinesKind, When: "trust=ca", Private: true, Hint: "In PEM."},
		fingerprint: &form.Field{Name: "fingerprint", Label: "SHA-256 fingerprint", When: "trust=pin", Value: t.Fingerprint},
	}
	if t.Fingerprint != "" {
		f.choice.Value = "pin"
	} else if t.Authorities != nil {
		f.choice.Value, f.authority.Optional, f.authority.Hint = "ca", true, "In PEM. Leave it empty to keep "+strings.Join(t.Authorities, "; ")+"."
	}
	return f
}

func (f trustFields) spec(usesTLS bool) notify.TrustSpec {
	switch {
	case !usesTLS || f.choice.Value == "public":
		return notify.TrustSpec{CACertificate: new(""), Fingerprint: new("")}
	case f.choice.Value == "pin":
		return notify.TrustSpec{Fingerprint: &f.fingerprint.Value}
	case f.authority.On():
		return notify.TrustSpec{CACertificate: &f.authority.Value}
	}
	return notify.TrustSpec{}
}

// editForm creates a destination or, if the path names one, changes it.
func editForm[S, D any](v *site.Visit, set *notify.Set[S, D], noun string, build func(D, func(S) error) *form.Form) (*form.Form, error) {
	var present D
	title, save := "New "+noun, set.Create
	if v.Name() != "" {
		var err error
		if present, err = set.Get(v.Name()); err != nil {
			return nil, err
		}
		title, save = "Edit "+v.Name(), func(spec S) (D, error) { return set.Change(v.Name(), spec) }
	}
	f := build(present, func(spec S) error { return form.Only(save(spec)) })
	f.Title, f.Back, f.Done = title, destinationsPath, "The "+noun+" is saved. Test it, to be sure that messages arrive."
	return f, nil
}

func testForm[S, D any](v *site.Visit, set *notify.Set[S, D], lead func(D) string, done string) (*form.Form, error) {
	d, err := set.Get(v.Name())
	return &form.Form{
		Title: "Test " + v.Name(), Lead: lead(d), Submit: "Send test", Back: destinationsPath, Done: done,
		Run: func() error {
			delivery, err := set.Test(v.Request.Context(), v.Name())
			if err == nil && !delivery.Delivered {
				return form.Invalid("", "it was not delivered: %s", delivery.Error)
			}
			return err
		},
	}, err
}

func deleteForm[S, D any](v *site.Visit, set *notify.Set[S, D], noun string) (*form.Form, error) {
	return form.Question("Delete the "+noun+" "+v.Name()+"?", "Nothing more will be sent to it.", "Delete "+noun, destinationsPath,
		"The "+noun+" is deleted.", func() error { return set.Delete(v.Name()) }), form.Only(set.Get(v.Name()))
}
