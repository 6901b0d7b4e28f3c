package ui

import (
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/basalt-storage/basalt/mgmt/auth"
)

// ownPath admits only what cannot lead a browser to another site.
var ownPath = regexp.MustCompile(`^(/[\w@-][\w.@-]*)+(\?[\w.%&=+-]*)?$`)

func (v *visit) next() string {
	if next := v.query("next"); ownPath.MatchString(next) {
		return next
	}
	return "/"
}

// enter starts a session, or blames the field that held the wrong secret.
func (v *visit) enter(secret *field, session auth.Session, err error) error {
	switch {
	case errors.Is(err, auth.ErrWrongPassword), errors.Is(err, auth.ErrWrongToken), errors.Is(err, auth.ErrWrongCode):
		return invalid(secret.Name, "%v", err)
	case err != nil:
		return err
	}
	v.Authority.Logout(v.cookie("session"))
	v.session, v.known = session, true
	v.setCookie("session", session.Secret)
	return nil
}

func loginForm(v *visit) (*form, error) {
	// People type their password here by mistake, so it is not for the audit log.
	name := &field{Name: "user", Label: "Name", Complete: "username", Private: true}
	password := &field{Name: "password", Label: "Password", Kind: secretKind, Complete: "current-password"}
	return &form{
		Title: "Sign in", Submit: "Sign in", Back: v.next(), Fields: []*field{name, password},
		Links: []link{{Text: "Sign in with a token", Path: "/login/token?next=" + url.QueryEscape(v.next())}},
		run: func() error {
			session, err := v.Authority.Login(v.r.RemoteAddr, name.Value, password.Value)
			return v.enter(password, session, err)
		},
	}, nil
}

func tokenLoginForm(v *visit) (*form, error) {
	token := &field{Name: "token", Label: "Token", Kind: secretKind}
	return &form{
		Title: "Sign in with a token", Submit: "Sign in", Back: v.next(), Fields: []*field{token},
		Lead:  "When `basalt serve` started, it said where its token is. Unless you gave it another folder, `cat basalt-data/token` prints it.",
		Links: []link{{Text: "Sign in with a password", Path: "/login?next=" + url.QueryEscape(v.next())}},
		run: func() error {
			session, err := v.Authority.LoginWithToken(v.r.RemoteAddr, strings.TrimSpace(token.Value))
			return v.enter(token, session, err)
		},
	}, nil
}

func newPasswordFields(name string) (password, again *field) {
	return &field{Name: name, Label: "New password", Kind: secretKind, Complete: "new-password", Hint: "At least " + plural(auth.MinPasswordLength, "character") + "."},
		&field{Name: "again", Label: "The same again", Kind: secretKind, Complete: "new-password"}
}

var errPasswordsDiffer = invalid("again", "the two passwords differ")

func claimForm(v *visit) (*form, error) {
	if !v.Authority.Claimable() {
		return nil, auth.ErrClaimed
	}
	code := &field{Name: "code", Label: "Claim code", Hint: "It is on the machine's screen, and on its serial console.", Private: true}
	name := &field{Name: "name", Label: "Your name", Value: "admin", Complete: "username"}
	password, again := newPasswordFields("password")
	return &form{
		Title: "Claim this array", Lead: "Show that the machine is yours, and become its first administrator.",
		Submit: "Claim", Back: "/", Fields: []*field{code, name, password, again},
		Links: []link{{Text: "Sign in with a token", Path: "/login/token"}},
		run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			session, err := v.Authority.ClaimAsUser(code.Value, name.Value, password.Value)
			return v.enter(code, session, err)
		},
	}, nil
}

func logoutForm(v *visit) (*form, error) {
	return &form{Title: "Sign out?", Submit: "Sign out", Back: "/", run: func() error {
		v.Authority.Logout(v.cookie("session"))
		v.setCookie("session", "")
		return nil
	}}, nil
}

func passwordForm(v *visit) (*form, error) {
	if v.session.Kind != auth.UserKind {
		return nil, invalid("", "a token has no password")
	}
	old := &field{Name: "password", Label: "Present password", Kind: secretKind, Complete: "current-password"}
	password, again := newPasswordFields("new_password")
	return &form{
		Title: "Change your password", Lead: "Your other sessions will end.", Submit: "Change password", Back: "/users",
		Fields: []*field{old, password, again}, object: v.session.Name, done: "Your password is changed.",
		run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			var session auth.Session
			err := v.Authority.ChangePassword(v.r.RemoteAddr, v.session.Name, old.Value, password.Value)
			if err == nil {
				session, err = v.Authority.Login(v.r.RemoteAddr, v.session.Name, password.Value)
			}
			return v.enter(old, session, err)
		},
	}, nil
}
