package form

import (
	"cmp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// MaxRows bounds an action on several rows. They are ticked on one page.
const MaxRows = site.PageRows

// Several is a change to the rows that were ticked in a list. It is made of the forms that change one
// object each, so it says what they say, and is refused what they are. One that fails does not stop the rest.
type Several struct {
	Verb, Noun string // such as "Delete" and "volume"
	List       string // where it leads back to, unless the list has said
	Lead       string
	Fields     []*Field // asked once, for all
	// Each returns the form for one row. Its own fields keep the values that it gives them.
	Each func(row string) (*Form, error)
}

// A Step is one row's part in a change to several.
type Step struct {
	Title, Lead string
	Error       string // why it cannot be taken, or why it failed

	object, detail string // for the audit log
	run            func() error
	err            error
}

// ByPath is for [Several.Each]. It gives a row to a form as the value of a wildcard in that form's own path.
func ByPath(v *site.Visit, wildcard string, open func(*site.Visit) (*Form, error)) func(string) (*Form, error) {
	return func(row string) (*Form, error) {
		one := *v
		one.Request = v.Request.Clone(v.Request.Context())
		one.Request.SetPathValue(wildcard, row)
		return open(&one)
	}
}

// Ticked returns the rows that a visit has chosen, each once.
func Ticked(v *site.Visit) (rows []string, err error) {
	sent := v.Request.URL.Query()["row"]
	if len(sent) == 0 || len(sent) > MaxRows {
		return nil, Invalid("", "choose from 1 to %d rows, by ticking them in the list", MaxRows)
	}
	for _, row := range sent {
		if !slices.Contains(rows, row) {
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// Form lists what would be done to each row and, once it has been sent, what came of each.
func (s Several) Form(v *site.Visit) (*Form, error) {
	rows, err := Ticked(v)
	if err != nil {
		return nil, err
	}
	title := s.Verb + " " + format.Plural(len(rows), s.Noun)
	f := &Form{
		Title: title + "?", Lead: s.Lead, Submit: title, Fields: s.Fields, Template: "several",
		Back: v.OwnPath("back", s.List), Done: "That is done for " + format.Plural(len(rows), s.Noun) + ".",
	}
	for _, row := range rows {
		step := &Step{Title: row, object: row}
		if one, err := s.Each(row); err != nil {
			step.fail(err)
		} else {
			step.Title, step.Lead, step.run = strings.TrimSuffix(one.Title, "?"), one.Lead, one.Run
			step.object, step.detail, f.Danger = cmp.Or(one.Object, row), one.detail(), f.Danger || one.Danger
		}
		f.Steps = append(f.Steps, step)
	}
	f.sayOnce()
	f.Run = func() error { return f.takeSteps(title) }
	return f, nil
}

// sayOnce moves what every step says to the top.
func (f *Form) sayOnce() {
	lead := f.Steps[0].Lead
	if slices.ContainsFunc(f.Steps, func(step *Step) bool { return step.Lead != lead }) {
		return
	}
	if lead != "" && len(f.Steps) > 1 {
		lead = "Of each: " + lead
	}
	f.Lead = strings.TrimSpace(f.Lead + " " + lead)
	for _, step := range f.Steps {
		step.Lead = ""
	}
}

func (step *Step) fail(err error) { step.err, step.Error = err, format.Sentence(err.Error()) }

func (f *Form) takeSteps(title string) error {
	f.Title, f.Tried = title, true
	failed := 0
	for _, step := range f.Steps {
		err := step.err
		if err == nil {
			err = step.run()
		}
		if err != nil {
			step.fail(err)
			failed++
		}
	}
	switch failed {
	case 0:
		return nil
	case len(f.Steps):
		return Invalid("", "nothing was changed: see below")
	}
	return Invalid("", "%d of %d failed, and the rest are done", failed, len(f.Steps))
}
