package ui

import "github.com/basalt-storage/basalt/mgmt/auth"

func usersPage(v *visit) error {
	return v.show("users", "Users and tokens", struct {
		Users  []auth.User
		Tokens []auth.Token
	}{v.Authority.Users(), v.Authority.Tokens()})
}

func roleField(role auth.Role) *field {
	return &field{Name: "role", Label: "Role", Kind: oneOfKind, Value: string(role), Options: []option{
		{Value: string(auth.Administrator), Label: "Administrator", Note: "Changes anything"},
		{Value: string(auth.ReadOnly), Label: "Read-only", Note: "Only looks"},
	}}
}

func newUserForm(v *visit) (*form, error) {
	name, role := nameField("", ""), roleField(auth.Administrator)
	password, again := newPasswordFields("password")
	return &form{
		Title: "New user", Submit: "Create user", Back: "/users", Fields: []*field{name, role, password, again}, done: "The user can sign in now.",
		run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			return about(name, only(v.Authority.CreateUser(name.Value, password.Value, auth.Role(role.Value))))
		},
	}, nil
}

func editUserForm(v *visit) (*form, error) {
	user, err := v.Authority.User(v.name())
	role := roleField(user.Role)
	password, again := newPasswordFields("password")
	password.Optional, again.Optional, password.Example = true, true, "Unchanged"
	return &form{
		Title: "Edit " + user.Name, Lead: "The user's sessions will end.", Submit: "Save", Back: "/users", Fields: []*field{role, password, again}, done: "Saved.",
		run: func() error {
			if password.Value != again.Value {
				return errPasswordsDiffer
			}
			return only(v.Authority.ChangeUser(user.Name, password.Value, auth.Role(role.Value)))
		},
	}, err
}

func deleteUserForm(v *visit) (*form, error) {
	return question("Delete the user "+v.name()+"?", "The user's sessions end at once. Tokens that the user made stay.", "Delete user", "/users",
		"The user is deleted.", func() error { return v.Authority.DeleteUser(v.name()) }), only(v.Authority.User(v.name()))
}

func newTokenForm(v *visit) (*form, error) {
	name, role := nameField("", "backup"), roleField(auth.ReadOnly)
	f := &form{
		Title: "New token", Lead: "A token lets a script, or the `basalt` command, use the API until you revoke it.",
		Submit: "Create token", Back: "/users", Fields: []*field{name, role}, done: "Your new token",
	}
	f.run = func() error {
		token, err := v.Authority.CreateToken(name.Value, auth.Role(role.Value), v.session.Identity)
		f.secret = token.Secret
		return about(name, err)
	}
	return f, nil
}

func revokeTokenForm(v *visit) (*form, error) {
	return question("Revoke the token "+v.name()+"?", "Whatever uses it is refused from now on.", "Revoke token", "/users",
		"The token is revoked.", func() error { return v.Authority.RevokeToken(v.name()) }), nil
}
