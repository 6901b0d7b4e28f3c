package auth

import "strings"

// Claimable reports whether the console's code would be accepted. It is while there is no array
// to say otherwise, and also when the array has no administrator at all, as after a power cut in
// the middle of its first format.
func (a *Authority) Claimable() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.code != "" && a.administrators() == 0 && (a.catalog == nil || len(a.given) == 0)
}

// Claim trades the code, once, for an administrator's token named "claim". It fails with
// ErrClaimed, ErrWrongCode or ErrTooFast.
func (a *Authority) Claim(code string) (string, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if err := a.checkCode(code); err != nil {
		return "", err
	}
	token, err := a.issue(tokenRecord{Name: freeName(a.tokens, "claim"), Role: Administrator, Created: now()})
	return token.Secret, err
}

// ClaimAsUser trades the code for the first administrator instead, and opens a session. If there
// is no array yet, the user is stored when one is formatted. A refused name or password does not
// use the code up.
func (a *Authority) ClaimAsUser(code, name, password string) (Session, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if err := a.checkCode(code); err != nil {
		return Session{}, err
	}
	user, err := a.createUser(strings.TrimSpace(name), password, Administrator)
	if err != nil {
		return Session{}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.open(Identity{UserKind, user.Name, user.Role}, digest{}), nil
}

func (a *Authority) checkCode(code string) error {
	if !a.Claimable() {
		return ErrClaimed
	}
	return a.guesses.try(func() error {
		if !digestOf(normalCode(code)).equals(digestOf(a.code)) {
			return ErrWrongCode
		}
		return nil
	}, a.guesses.ofClaim())
}

// normalCode forgives how a code is copied from a screen: its case, spaces and dashes.
func normalCode(code string) string {
	return strings.Join(strings.Fields(strings.ReplaceAll(strings.ToUpper(code), "-", "")), "")
}
