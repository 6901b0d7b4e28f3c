package form

import (
	"cmp"
	"strings"

	"github.com/basalt-storage/basalt/ui/site"
)

// An Action is a change that can be made from a page. A GET shows its form, and a POST to the same
// path makes the change. So the role, the form's origin, the errors beside fields and the audit log
// are seen to here, once, and nothing destructive happens without a question.
type Action struct {
	Path  string
	Needs site.Needs
	ID    string // the REST operation's, for the audit log
	Form  func(*site.Visit) (*Form, error)
}

func (a Action) open(v *site.Visit) (*Form, error) {
	if a.Needs&site.Administrator != 0 && !v.Session.MayChange() {
		return nil, site.ErrReadOnly
	}
	return a.Form(v)
}

func (a Action) Show(v *site.Visit) error {
	f, err := a.open(v)
	if err != nil {
		return err
	}
	return v.Show(cmp.Or(f.Template, "form"), f.Title, f)
}

func (a Action) Submit(v *site.Visit) error {
	if err := v.ParseForm(); err != nil {
		return Invalid("", "the form could not be read: %v", err)
	}
	if a.Needs&site.SignedIn != 0 {
		if err := v.CheckOrigin(); err != nil {
			return err
		}
	}
	f, err := a.open(v)
	if err != nil {
		v.Audit(a.ID, v.Name(), "", err)
		return err
	}
	if err = f.read(v); err == nil {
		err = f.Run()
		a.audit(v, f, err)
	}
	switch {
	case err != nil:
		f.blame(err)
		v.Render(v.StatusOf(err), cmp.Or(f.Template, "form"), f.Title, f)
	case f.Secret != "":
		return v.Show("secret", f.Done, f)
	case f.Outcome != nil:
		v.SetCookie("notice", f.Done)
		v.Known = false
		return v.Show(f.Outcome.Template, f.Outcome.Title, f.Outcome.Data)
	case f.Farewell != "":
		v.Known = false // the menu would lead nowhere either
		return v.Show("farewell", f.Done, f.Farewell)
	default:
		v.SetCookie("notice", f.Done)
		v.Redirect(f.Back)
	}
	return nil
}

// audit records a change to several rows as it would the same changes made one by one.
func (a Action) audit(v *site.Visit, f *Form, err error) {
	if len(f.Steps) == 0 {
		v.Audit(a.ID, cmp.Or(f.Object, v.Name(), f.value("name")), f.detail(), err)
	}
	for _, step := range f.Steps {
		v.Audit(a.ID, step.object, strings.Trim(f.detail()+", "+step.detail, ", "), step.err)
	}
}
