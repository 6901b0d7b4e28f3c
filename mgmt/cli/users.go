package cli

import (
	"errors"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/mgmt/auth"
)

type userCommands struct {
	List   userList   `cmd:"" default:"1" help:"List users."`
	Show   userShow   `cmd:"" help:"Show a user."`
	Create userCreate `cmd:"" help:"Add a user. The password is typed, or in BASALT_NEW_PASSWORD."`
	Set    userSet    `cmd:"" help:"Set a user's role or password, and end the user's sessions."`
	Delete userDelete `cmd:"" help:"Remove a user."`
}

var userTable = table[auth.User]{
	header: []string{"NAME", "ROLE", "CREATED"},
	row:    func(u auth.User) []string { return []string{u.Name, string(u.Role), localTime(u.CreatedAt)} },
	empty:  "No users. Add one: basalt user create NAME --role administrator",
}

// A role may be written as flags are, with a dash.
type role string

func (r *role) UnmarshalText(text []byte) error {
	switch typed := strings.ToLower(string(text)); typed {
	case "administrator", "admin":
		*r = role(auth.Administrator)
	case "read_only", "read-only":
		*r = role(auth.ReadOnly)
	case "replication":
		*r = role(auth.Replication)
	default:
		return errors.New("the role is administrator or read-only, or for a token replication")
	}
	return nil
}

type requiredRole struct {
	Role role `required:"" placeholder:"administrator|read-only" help:"What it may do."`
}

type userName struct {
	User string `arg:"" help:"The user's name."`
}

func (n userName) path() string { return route("/users/%s", n.User) }

type userList struct{ selection }

func (c userList) Run(s *Session) error { return list(s, c.of("/users"), userTable) }

type userShow struct{ userName }

func (c userShow) Run(s *Session) error { return show(s, http.MethodGet, c.path(), nil, userTable.one) }

type userCreate struct {
	userName
	requiredRole
}

func (c userCreate) Run(s *Session) error {
	password, err := s.newPassword()
	if err != nil {
		return err
	}
	return show(s, http.MethodPost, "/users", fields{"name": c.User, "role": c.Role, "password": password}, userTable.one)
}

type userSet struct {
	userName
	Role     role `placeholder:"administrator|read-only" help:"A new role."`
	Password bool `help:"Set a new password: typed, or in BASALT_NEW_PASSWORD."`
}

func (c userSet) Run(s *Session) (err error) {
	body := fields{}
	optional(body, "role", c.Role)
	if c.Password {
		if body["password"], err = s.newPassword(); err != nil {
			return err
		}
	}
	return show(s, http.MethodPatch, c.path(), body, userTable.one)
}

type userDelete struct{ userName }

func (c userDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Delete user %s?", "Deleted user %s. Tokens that the user made still work.", c.User)
}

type tokenCommands struct {
	List   tokenList   `cmd:"" default:"1" help:"List tokens."`
	Create tokenCreate `cmd:"" help:"Make a token, and print it this once."`
	Revoke tokenRevoke `cmd:"" aliases:"delete" help:"Revoke a token."`
}

type tokenList struct{ selection }

func (c tokenList) Run(s *Session) error {
	return list(s, c.of("/tokens"), table[auth.Token]{
		header: []string{"NAME", "ROLE", "CREATED", "BY"},
		row: func(t auth.Token) []string {
			return []string{t.Name, string(t.Role), localTime(t.CreatedAt), t.CreatedBy}
		},
		empty: "No stored tokens. Make one: basalt token create NAME --role read-only",
	})
}

type tokenName struct {
	Token string `arg:"" help:"The token's name."`
}

type tokenCreate struct {
	tokenName
	requiredRole
}

func (c tokenCreate) Run(s *Session) error {
	return show(s, http.MethodPost, "/tokens", fields{"name": c.Token, "role": c.Role}, func(s *Session, t auth.Token) { s.say("%s", t.Secret) })
}

type tokenRevoke struct{ tokenName }

func (c tokenRevoke) Run(s *Session) error {
	return s.destroy(route("/tokens/%s", c.Token), "Revoke token %s for good?", "Revoked token %s.", c.Token)
}
