// Package form is the one way by which the web console changes anything. A page's package describes
// a Form: its fields, and what to run. An Action then shows it, checks who sent it and what was typed,
// puts each error beside its field, and writes the audit log.
package form

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// A Form is made afresh for each request. Its fields hold what was sent by the time that Run is called.
type Form struct {
	Title, Lead, Submit string
	Danger              bool
	Back                string // where Cancel leads, and success unless Run says otherwise
	Fields              []*Field
	Links               []site.Link // other ways to go
	Error               string

	Template string // if not "form"
	Object   string // for the audit log, if not the name in the path or the form
	Done     string // the notice of success
	Run      func() error
	// Secret, if Run sets it, is shown in the answer and never again, below SecretLead.
	Secret, SecretLead string
	// Farewell is shown in the answer if the array is about to stop, when Back would lead nowhere.
	Farewell string
	// Outcome, if Run sets it, is the answer, and the notice waits for the page after it.
	Outcome *Outcome
	// StopsServer says that the server may be gone before the browser can fetch the answer's styles.
	StopsServer bool
	// Extra is for a form's own template.
	Extra any

	// Steps are the rows of a change to [Several], and Tried says that they have been taken.
	Steps []*Step
	Tried bool
}

// An Outcome is a page that cannot be had again. It has no menu, so that it is not left by accident.
type Outcome struct {
	Template, Title string
	Data            any
}

var errInFields = Invalid("", "nothing was changed: see below")

func (f *Form) read(v *site.Visit) (err error) {
	for _, field := range f.Fields {
		field.fill(v.Request.PostForm[field.Name])
	}
	for _, field := range f.Fields {
		if !f.asks(field) {
			continue
		}
		if fault := field.check(v.ParseSize); fault != nil {
			field.Error, err = format.Sentence(fault.Error()), errInFields
		}
	}
	return err
}

func (f *Form) asks(field *Field) bool {
	name, value, conditional := strings.Cut(field.When, "=")
	return !conditional || f.value(name) == value
}

func (f *Form) value(name string) string {
	for _, field := range f.Fields {
		if field.Name == name {
			return field.Value
		}
	}
	return ""
}

// blame puts an error beside its field, or else above the form.
func (f *Form) blame(err error) {
	if errors.Is(err, errInFields) {
		return
	}
	if refusal, ok := errors.AsType[*refusal.Error](err); ok {
		for _, field := range f.Fields {
			if field.Name == refusal.Field {
				field.Error = format.Sentence(refusal.Message)
				return
			}
		}
	}
	f.Error = format.Sentence(err.Error())
}

func (f *Form) detail() string {
	var parts []string
	for _, field := range f.Fields {
		if field.Value != "" && field.Kind != SecretKind && !field.Private && f.asks(field) {
			parts = append(parts, field.Name+"="+field.Value)
		}
	}
	return strings.Join(parts, ", ")
}

// Question is a form with nothing to fill in, for what cannot be taken back.
func Question(title, lead, submit, back, done string, run func() error) *Form {
	return &Form{Title: title, Lead: lead, Submit: submit, Danger: true, Back: back, Done: done, Run: run}
}

func Invalid(field, format string, args ...any) error {
	return &refusal.Error{Cause: refusal.Invalid, Field: field, Message: fmt.Sprintf(format, args...)}
}

// About blames a field for a refusal that names none, or that names it by one of its aliases.
func About(f *Field, err error, aliases ...string) error {
	refused, ok := errors.AsType[*refusal.Error](err)
	if !ok || refused.Cause == refusal.Unavailable || refused.Cause == refusal.Full {
		return err
	}
	if refused.Field == "" || slices.Contains(aliases, refused.Field) {
		return &refusal.Error{Cause: refused.Cause, Field: f.Name, Message: refused.Message}
	}
	return err
}

// Only drops a result that the next page shows anyway.
func Only[T any](_ T, err error) error { return err }

// TakesFile is for the template.
func (f *Form) TakesFile() bool {
	return slices.ContainsFunc(f.Fields, func(f *Field) bool { return f.Kind == FileKind })
}
