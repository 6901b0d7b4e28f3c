package auth

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// User describes a person who signs in with a password.
type User struct {
	Name      string    `json:"name"`
	Role      Role      `json:"role" enum:"administrator,read_only"`
	CreatedAt time.Time `json:"created_at"`
}

// A user's record has the user's name.
const userRecords catalog.Records[userRecord] = "user"

type userRecord struct {
	Role     Role      `json:"role"`
	Password verifier  `json:"password"`
	Created  time.Time `json:"created"`
}

func (r userRecord) describe(name string) User { return User{name, r.Role, r.Created} }

func (r userRecord) identity(name string) Identity { return Identity{UserKind, name, r.Role} }

func (a *Authority) findUser(name string) (userRecord, error) {
	if r, ok := a.users[name]; ok {
		return r, nil
	}
	return userRecord{}, refuse(refusal.NotFound, "", "there is no user %.80q", name)
}

// Users lists all users by name.
func (a *Authority) Users() []User {
	a.mu.Lock()
	defer a.mu.Unlock()
	users := []User{}
	for _, name := range slices.Sorted(maps.Keys(a.users)) {
		users = append(users, a.users[name].describe(name))
	}
	return users
}

// User describes one user.
func (a *Authority) User(name string) (User, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r, err := a.findUser(name)
	return r.describe(name), err
}

// CreateUser adds a user. The fields at fault are "name", "password" and "role".
func (a *Authority) CreateUser(name, password string, role Role) (User, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	return a.createUser(name, password, role)
}

func (a *Authority) createUser(name, password string, role Role) (User, error) {
	if _, taken := a.users[name]; taken {
		return User{}, refuse(refusal.Conflict, "name", "there is already a user %q", name)
	}
	if len(a.users) >= MaxUsers {
		return User{}, refuse(refusal.Conflict, "", "the limit of %d users is reached", MaxUsers)
	}
	return a.addUser(name, password, role)
}

// SetAdministrator is for someone at the machine, and makes the user if there is none. The limit does not
// apply, or a thief could use it up under names that nobody knows, and keep the owner out until the purge delay had run.
func (a *Authority) SetAdministrator(name, password string) (err error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if _, exists := a.users[name]; exists {
		_, err = a.changeUser(name, password, Administrator)
	} else {
		_, err = a.addUser(name, password, Administrator)
	}
	return err
}

func (a *Authority) addUser(name, password string, role Role) (User, error) {
	v, err := newVerifier("password", password)
	if err := cmp.Or(catalog.CheckName(name), err, role.check()); err != nil {
		return User{}, err
	}
	r := userRecord{role, v, now()}
	return r.describe(name), a.grant(func(cat *catalog.Catalog) error { return userRecords.Save(cat, name, r) }, func() { a.users[name] = r })
}

// ChangeUser sets a password, a role or both; what is empty stays. It ends the user's sessions.
func (a *Authority) ChangeUser(name, password string, role Role) (User, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	return a.changeUser(name, password, role)
}

func (a *Authority) changeUser(name, password string, role Role) (User, error) {
	r, err := a.findUser(name)
	if err == nil && role != "" && role != r.Role {
		err = cmp.Or(role.check(), a.checkDispensable(r.identity(name)))
		r.Role = role
	}
	if err == nil && password != "" {
		r.Password, err = newVerifier("password", password)
	}
	if err != nil {
		return User{}, err
	}
	return r.describe(name), a.replaceUser(name, r)
}

// ChangePassword is for users of either role to change their own. It is rationed as Login is, and
// ends the user's sessions. The field at fault is "new_password".
func (a *Authority) ChangePassword(from, name, password, newPassword string) error {
	verified, err := a.verify(from, name, password)
	if err != nil {
		return err
	}
	a.changing.Lock()
	defer a.changing.Unlock()
	r := a.users[name]
	if r.Password.Salt != verified.Salt {
		return ErrWrongPassword
	}
	if r.Password, err = newVerifier("new_password", newPassword); err != nil {
		return err
	}
	return a.replaceUser(name, r)
}

func (a *Authority) replaceUser(name string, r userRecord) error {
	return a.withdraw(func(cat *catalog.Catalog) error { return userRecords.Save(cat, name, r) }, func() {
		a.users[name] = r
		a.endSessions(r.identity(name))
	})
}

// DeleteUser removes a user, unless that is the last administrator, and ends the user's sessions.
// Tokens that the user made stay.
func (a *Authority) DeleteUser(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	r, err := a.findUser(name)
	if err := cmp.Or(err, a.checkDispensable(r.identity(name))); err != nil {
		return err
	}
	return a.withdraw(func(cat *catalog.Catalog) error { return userRecords.Delete(cat, name) }, func() {
		delete(a.users, name)
		a.endSessions(r.identity(name))
	})
}

// verify holds no lock while it hashes, so the caller must see that the verifier is still the user's.
func (a *Authority) verify(from, name, password string) (verifier, error) {
	a.mu.Lock()
	v := a.users[name].Password
	a.mu.Unlock()
	return v, a.guesses.try(func() error {
		if !v.accepts(password) {
			return ErrWrongPassword
		}
		return nil
	}, a.guesses.ofAddress(from), a.guesses.ofUser(name))
}
