package account

import (
	"cmp"

	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func UsersPage(v *site.Visit) error {
	users, usersErr := site.TableOf(v, "users", v.Authority.Users())
	tokens, tokensErr := site.TableOf(v, "tokens", v.Authority.Tokens())
	if err := cmp.Or(usersErr, tokensErr); err != nil {
		return err
	}
	return v.Show("users", "Users and tokens", struct {
		Users  site.List[auth.User]
		Tokens site.List[auth.Token]
	}{users, tokens})
}

func roleField(role auth.Role) *form.Field {
	return &form.Field{Name: "role", Label: "Role", Kind: form.OneOfKind, Value: string(role), Options: []form.Option{
		{Value: string(auth.Administrator), Label: "Administrator", Note: "Changes anything"},
		{Value: string(auth.ReadOnly), Label: "Read-only", Note: "Only looks"},
	}}
}

func NewUserForm(v *site.Visit) (*form.Form, error) {
	name, role := form.NameField("", ""), roleField(auth.Administrator)
	password, again := newPasswordFields("password")
	return &form.Form{
		Title: "New user", Submit: "Create user", Back: "/users", Fields: []*form.Field{name, role, password, again}, Done: "The user can sign in now.",
		Run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			return form.About(name, form.Only(v.Authority.CreateUser(name.Value, password.Value, auth.Role(role.Value))))
		},
	}, nil
}

func EditUserForm(v *site.Visit) (*form.Form, error) {
	user, err := v.Authority.User(v.Name())
	role := roleField(user.Role)
	password, again := newPasswordFields("password")
	password.Optional, again.Optional, password.Example = true, true, "Unchanged"
	return &form.Form{
		Title: "Edit " + user.Name, Lead: "The user's sessions will end.", Submit: "Save", Back: "/users", Fields: []*form.Field{role, password, again}, Done: "Saved.",
		Run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			return form.Only(v.Authority.ChangeUser(user.Name, password.Value, auth.Role(role.Value)))
		},
	}, err
}

func DeleteUserForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Delete the user "+v.Name()+"?", "The user's sessions end at once. Tokens that the user made stay.", "Delete user", "/users",
		"The user is deleted.", func() error { return v.Authority.DeleteUser(v.Name()) }), form.Only(v.Authority.User(v.Name()))
}

func NewTokenForm(v *site.Visit) (*form.Form, error) {
	name, role := form.NameField("", "backup"), roleField(auth.ReadOnly)
	role.Options = append(role.Options, form.Option{Value: string(auth.Replication), Label: "Replication", Note: "For another array, to send and fetch snapshots"})
	f := &form.Form{
		Title: "New token", Lead: "A token lets a script, or the `basalt` command, use the API until you revoke it.",
		Submit: "Create token", Back: "/users", Fields: []*form.Field{name, role}, Done: "Your new token",
		SecretLead: "Copy it now. The array keeps only a digest, and cannot show it again.",
	}
	f.Run = func() error {
		token, err := v.Authority.CreateToken(name.Value, auth.Role(role.Value), v.Session.Identity)
		f.Secret = token.Secret
		return form.About(name, err)
	}
	return f, nil
}

func RevokeTokenForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Revoke the token "+v.Name()+"?", "Whatever uses it is refused from now on.", "Revoke token", "/users",
		"The token is revoked.", func() error { return v.Authority.RevokeToken(v.Name()) }), nil
}
