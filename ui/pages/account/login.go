// Package account has the pages for signing in, for claiming and unlocking an array, and for users and tokens.
package account

import (
	"errors"
	"net/url"
	"strings"

	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// enter starts a session, or blames the field that held the wrong secret.
func enter(v *site.Visit, secret *form.Field, session auth.Session, err error) error {
	switch {
	case errors.Is(err, auth.ErrWrongPassword), errors.Is(err, auth.ErrWrongToken), errors.Is(err, auth.ErrWrongCode):
		return form.Invalid(secret.Name, "%v", err)
	case err != nil:
		return err
	}
	v.Authority.Logout(v.Cookie("session"))
	v.Session, v.Known = session, true
	v.SetCookie("session", session.Secret)
	return nil
}

func LoginForm(v *site.Visit) (*form.Form, error) {
	// People type their password here by mistake, so it is not for the audit log.
	name := &form.Field{Name: "user", Label: "Name", Complete: "username", Private: true}
	password := &form.Field{Name: "password", Label: "Password", Kind: form.SecretKind, Complete: "current-password"}
	return &form.Form{
		Title: "Sign in", Submit: "Sign in", Back: v.OwnPath("next", "/"), Fields: []*form.Field{name, password},
		Links: []site.Link{{Text: "Sign in with a token", Path: "/login/token?next=" + url.QueryEscape(v.OwnPath("next", "/"))}},
		Run: func() error {
			session, err := v.Authority.Login(v.Request.RemoteAddr, name.Value, password.Value)
			return enter(v, password, session, err)
		},
	}, nil
}

func TokenLoginForm(v *site.Visit) (*form.Form, error) {
	token := &form.Field{Name: "token", Label: "Token", Kind: form.SecretKind}
	lead := "When `basalt serve` started, it said where its token is. Unless you gave it another folder, `cat basalt-data/token` prints it."
	if v.Machine != nil {
		lead = "Give a token that an administrator made, or the one on the boot medium. If you have none, type `password` at the machine's console."
	}
	return &form.Form{
		Title: "Sign in with a token", Submit: "Sign in", Back: v.OwnPath("next", "/"), Fields: []*form.Field{token},
		Lead:  lead,
		Links: []site.Link{{Text: "Sign in with a password", Path: "/login?next=" + url.QueryEscape(v.OwnPath("next", "/"))}},
		Run: func() error {
			session, err := v.Authority.LoginWithToken(v.Request.RemoteAddr, strings.TrimSpace(token.Value))
			return enter(v, token, session, err)
		},
	}, nil
}

func newPasswordFields(name string) (password, again *form.Field) {
	return &form.Field{Name: name, Label: "New password", Kind: form.SecretKind, Complete: "new-password", Hint: "At least " + format.Plural(auth.MinPasswordLength, "character") + "."},
		&form.Field{Name: "again", Label: "The same again", Kind: form.SecretKind, Complete: "new-password"}
}

var errPasswordsDiffer = form.Invalid("again", "the two passwords differ")

func ClaimForm(v *site.Visit) (*form.Form, error) {
	if !v.Authority.Claimable() {
		return nil, auth.ErrClaimed
	}
	code := &form.Field{Name: "code", Label: "Claim code", Hint: "It is on the machine's screen, and on its serial console.", Private: true}
	name := &form.Field{Name: "name", Label: "Your name", Value: "admin", Complete: "username"}
	password, again := newPasswordFields("password")
	return &form.Form{
		Title: "Claim this array", Lead: "Show that the machine is yours, and become its first administrator.",
		Submit: "Claim", Back: "/", Fields: []*form.Field{code, name, password, again},
		Links: []site.Link{{Text: "Sign in with a token", Path: "/login/token"}},
		Run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			session, err := v.Authority.ClaimAsUser(code.Value, name.Value, password.Value)
			return enter(v, code, session, err)
		},
	}, nil
}

func LogoutForm(v *site.Visit) (*form.Form, error) {
	return &form.Form{Title: "Sign out?", Submit: "Sign out", Back: "/", Run: func() error {
		v.Authority.Logout(v.Cookie("session"))
		v.SetCookie("session", "")
		return nil
	}}, nil
}

func PasswordForm(v *site.Visit) (*form.Form, error) {
	if v.Session.Kind != auth.UserKind {
		return nil, form.Invalid("", "a token has no password")
	}
	old := &form.Field{Name: "password", Label: "Present password", Kind: form.SecretKind, Complete: "current-password"}
	password, again := newPasswordFields("new_password")
	return &form.Form{
		Title: "Change your password", Lead: "Your other sessions will end.", Submit: "Change password", Back: "/users",
		Fields: []*form.Field{old, password, again}, Object: v.Session.Name, Done: "Your password is changed.",
		Run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			var session auth.Session
			err := v.Authority.ChangePassword(v.Request.RemoteAddr, v.Session.Name, old.Value, password.Value)
			if err == nil {
				session, err = v.Authority.Login(v.Request.RemoteAddr, v.Session.Name, password.Value)
			}
			return enter(v, old, session, err)
		},
	}, nil
}
