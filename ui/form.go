package ui

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// An action is a change that can be made from a page. A GET shows its form, and a POST to the same
// path makes the change. So the role, the form's origin, the errors beside fields and the audit log
// are seen to here, once, and nothing destructive happens without a question.
type action struct {
	path  string
	needs needs
	id    string // the REST operation's, for the audit log
	form  func(*visit) (*form, error)
}

type form struct {
	Title, Lead, Submit string
	Danger              bool
	Back                string // where Cancel leads, and success unless run says otherwise
	Fields              []*field
	Links               []link // other ways to go
	Error               string

	page   string // the template, if not "form"
	object string // for the audit log, if not the name in the path or the form
	done   string // the notice of success
	run    func() error
	// secret, if run sets it, is shown in the answer and never again.
	secret string
	// Extra is for a form's own template.
	Extra any
}

func (a action) open(v *visit) (*form, error) {
	if a.needs&administrator != 0 && !v.session.MayChange() {
		return nil, errReadOnly
	}
	return a.form(v)
}

func (a action) show(v *visit) error {
	f, err := a.open(v)
	if err != nil {
		return err
	}
	return v.show(cmp.Or(f.page, "form"), f.Title, f)
}

func (a action) submit(v *visit) error {
	if err := v.parseForm(); err != nil {
		return invalid("", "the form could not be read: %v", err)
	}
	if a.needs&signedIn != 0 {
		if err := v.checkOrigin(); err != nil {
			return err
		}
	}
	f, err := a.open(v)
	if err != nil {
		v.audit(a.id, v.name(), "", err)
		return err
	}
	if err = f.read(v); err == nil {
		err = f.run()
		v.audit(a.id, cmp.Or(f.object, v.name(), f.value("name")), f.detail(), err)
	}
	switch {
	case err != nil:
		f.blame(err)
		v.render(v.statusOf(err), cmp.Or(f.page, "form"), f.Title, f)
	case f.secret != "":
		return v.show("secret", f.done, f.secret)
	default:
		v.setCookie("notice", f.done)
		v.redirect(f.Back)
	}
	return nil
}

var errInFields = invalid("", "nothing was changed: see below")

func (f *form) read(v *visit) (err error) {
	for _, field := range f.Fields {
		field.fill(v.r.PostForm[field.Name])
	}
	for _, field := range f.Fields {
		if !f.asks(field) {
			continue
		}
		if fault := field.check(v.ParseSize); fault != nil {
			field.Error, err = sentence(fault.Error()), errInFields
		}
	}
	return err
}

func (f *form) asks(field *field) bool {
	name, value, conditional := strings.Cut(field.When, "=")
	return !conditional || f.value(name) == value
}

func (f *form) value(name string) string {
	for _, field := range f.Fields {
		if field.Name == name {
			return field.Value
		}
	}
	return ""
}

// blame puts an error beside its field, or else above the form.
func (f *form) blame(err error) {
	if errors.Is(err, errInFields) {
		return
	}
	if refusal, ok := errors.AsType[*refusal.Error](err); ok {
		for _, field := range f.Fields {
			if field.Name == refusal.Field {
				field.Error = sentence(refusal.Message)
				return
			}
		}
	}
	f.Error = sentence(err.Error())
}

func (f *form) detail() string {
	var parts []string
	for _, field := range f.Fields {
		if field.Value != "" && field.Kind != secretKind && !field.Private && f.asks(field) {
			parts = append(parts, field.Name+"="+field.Value)
		}
	}
	return strings.Join(parts, ", ")
}

// question is a form with nothing to fill in, for what cannot be taken back.
func question(title, lead, submit, back, done string, run func() error) *form {
	return &form{Title: title, Lead: lead, Submit: submit, Danger: true, Back: back, done: done, run: run}
}

func invalid(field, format string, args ...any) error {
	return &refusal.Error{Cause: refusal.Invalid, Field: field, Message: fmt.Sprintf(format, args...)}
}

// about blames a field for a refusal that names none, or that names it by one of its aliases.
func about(f *field, err error, aliases ...string) error {
	refused, ok := errors.AsType[*refusal.Error](err)
	if !ok || refused.Cause == refusal.Unavailable || refused.Cause == refusal.Full {
		return err
	}
	if refused.Field == "" || slices.Contains(aliases, refused.Field) {
		return &refusal.Error{Cause: refused.Cause, Field: f.Name, Message: refused.Message}
	}
	return err
}

// only drops a result that the next page shows anyway.
func only[T any](_ T, err error) error { return err }
