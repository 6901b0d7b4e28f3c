package auth

import (
	"crypto/rand"
	"maps"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/textfile"
)

// A Session stands for a user or a token until it expires, or that user or token changes.
type Session struct {
	Identity
	// Secret is for a cookie, or for use as a bearer token. Only a new session has it.
	Secret string `json:"token"`
	// FormKey is another random value, fixed for the session, for forms to prove their origin with.
	FormKey   string    `json:"-"`
	ExpiresAt time.Time `json:"expires_at" doc:"It ends sooner if it is left idle."`
}

type session struct {
	Session
	token digest // that it was opened with, if any
	// These have monotonic readings, so setting the clock neither ends a session nor prolongs it.
	opened, used time.Time
}

func (s *session) expired() bool {
	return time.Since(s.used) >= SessionIdle || time.Since(s.opened) >= SessionLife
}

func (s *session) belongsTo(who Identity) bool { return s.Kind == who.Kind && s.Name == who.Name }

// Login opens a session for a user. From is the request's RemoteAddr, by which guesses are
// rationed. It fails with ErrWrongPassword or ErrTooFast.
func (a *Authority) Login(from, name, password string) (Session, error) {
	name = strings.TrimSpace(name)
	verified, err := a.verify(from, name, password)
	if err != nil {
		return Session{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	r := a.users[name]
	if r.Password.Salt != verified.Salt {
		return Session{}, ErrWrongPassword
	}
	return a.open(r.identity(name), digest{}), nil
}

// LoginWithToken opens a session for a token. It fails with ErrWrongToken or ErrTooFast.
func (a *Authority) LoginWithToken(from, token string) (s Session, err error) {
	d := digestOf(textfile.Tidy(token))
	err = a.guesses.try(func() error {
		a.mu.Lock()
		defer a.mu.Unlock()
		who, known := a.holderOf(d)
		if !known {
			return ErrWrongToken
		}
		s = a.open(who, d)
		return nil
	}, a.guesses.ofAddress(from))
	return s, err
}

func (a *Authority) open(who Identity, token digest) Session {
	maps.DeleteFunc(a.sessions, func(_ digest, s *session) bool { return s.expired() })
	a.makeRoom(MaxSessionsEach, func(s *session) bool { return s.belongsTo(who) })
	a.makeRoom(MaxSessions, func(*session) bool { return true })
	s := Session{Identity: who, FormKey: rand.Text(), ExpiresAt: now().Add(SessionLife)}
	secret := NewToken()
	a.sessions[digestOf(secret)] = &session{s, token, time.Now(), time.Now()}
	s.Secret = secret
	return s
}

func (a *Authority) makeRoom(limit int, counts func(*session) bool) {
	var stalest digest
	n := 0
	for d, s := range a.sessions {
		if !counts(s) {
			continue
		}
		if n++; n == 1 || s.used.Before(a.sessions[stalest].used) {
			stalest = d
		}
	}
	if n >= limit {
		delete(a.sessions, stalest)
	}
}

// Session looks up a session by its secret, which counts as using it.
func (a *Authority) Session(secret string) (Session, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.sessions[digestOf(secret)]
	if s == nil || s.expired() {
		return Session{}, false
	}
	s.used = time.Now()
	s.ExpiresAt = s.used.Add(SessionLife - s.used.Sub(s.opened)).UTC().Truncate(time.Second)
	return s.Session, true
}

// Logout ends a session, if there is one with this secret.
func (a *Authority) Logout(secret string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.sessions, digestOf(secret))
}

func (a *Authority) endSessions(who Identity) {
	maps.DeleteFunc(a.sessions, func(_ digest, s *session) bool { return s.belongsTo(who) })
}
