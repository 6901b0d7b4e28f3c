package api

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// Claim is the answer to a claim.
type Claim struct {
	Token string `json:"token" doc:"An administrator's token, or the new user's session. It is shown only this once."`
}

type claimRequest struct {
	Body struct {
		Code     string `json:"code" doc:"As the console shows it."`
		Name     string `json:"name,omitempty" doc:"With password, makes the first user rather than a token."`
		Password string `json:"password,omitempty"`
	}
}

type loginRequest struct {
	Body struct {
		Name        string `json:"name"`
		Password    string `json:"password"`
		NewPassword string `json:"new_password,omitempty" doc:"Changes the password too, and ends the user's other sessions."`
	}
}

func (s *server) loginRoutes() {
	forCaller(s, operation{"POST /claim", http.StatusOK, "claim", "Trade the console's code for a token or a first user, once"}, s.claim)

	forCaller(s, operation{"POST /login", http.StatusOK, "login", "Trade a password for a session's token"}, s.login)

	deletion(s, operation{"DELETE /login", http.StatusNoContent, "logout", "End the session whose token is sent, if any"},
		func(who caller, _ *nothing) error { s.Authority.Logout(who.secret); return nil })

	forCaller(s, operation{"GET /whoami", http.StatusOK, "get-identity", "Show who the token stands for"},
		func(who caller, _ *nothing) (auth.Identity, error) { return who.Identity, nil })
}

func (s *server) claim(who caller, in *claimRequest) (claim Claim, err error) {
	if in.Body.Name == "" && in.Body.Password == "" {
		claim.Token, err = s.Authority.Claim(in.Body.Code)
	} else {
		var session auth.Session
		session, err = s.Authority.ClaimAsUser(in.Body.Code, in.Body.Name, in.Body.Password)
		claim.Token = session.Secret
	}
	s.auditGuess(events.AuditEntry{Actor: "console code", Address: who.address, Action: "claim", Object: in.Body.Name}, err)
	return claim, err
}

func (s *server) login(who caller, in *loginRequest) (session auth.Session, err error) {
	if s.isLocked() && len(s.Authority.Users()) == 0 { // no password can be right, so none uses up the guesses at the passphrase
		return session, ErrLocked
	}
	name := strings.TrimSpace(in.Body.Name)
	entry := events.AuditEntry{Actor: "unknown user", Address: who.address, Action: "login"}
	if _, err := s.Authority.User(name); err == nil { // or it may be a password, typed in the wrong place
		entry.Actor = auth.Identity{Kind: auth.UserKind, Name: name}.String()
	}
	if in.Body.NewPassword != "" {
		entry.Detail = "new_password=(hidden)"
		err = s.Authority.ChangePassword(who.address, name, in.Body.Password, in.Body.NewPassword)
	}
	if err == nil {
		session, err = s.Authority.Login(who.address, name, cmp.Or(in.Body.NewPassword, in.Body.Password))
	}
	if s.auditGuess(entry, err); errors.Is(err, auth.ErrWrongPassword) && s.isLocked() {
		err = ErrLocked
	}
	return session, err
}

// auditGuess leaves out what is not rationed, so that a stranger cannot keep the drives busy.
func (s *server) auditGuess(entry events.AuditEntry, err error) {
	if errors.Is(err, auth.ErrTooFast) || errors.Is(err, auth.ErrClaimed) {
		return
	}
	if entry.Via = viaAPI; err != nil {
		entry.Error = err.Error()
	}
	s.Controller.Audit.Record(entry)
}
