package auth

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// Token describes a secret for scripts, which works until it is revoked.
type Token struct {
	Name      string    `json:"name"`
	Role      Role      `json:"role" enum:"administrator,read_only,replication"`
	CreatedBy string    `json:"created_by,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	Secret    string    `json:"token,omitempty" doc:"Shown only when it is made."`
}

// A token's record is named by its digest.
const tokenRecords catalog.Records[tokenRecord] = "token"

type tokenRecord struct {
	Name    string    `json:"name"`
	Role    Role      `json:"role,omitempty"` // the default is Administrator
	Creator string    `json:"creator,omitempty"`
	Created time.Time `json:"created"`
}

func (d digest) String() string { return hex.EncodeToString(d[:]) }

func (r tokenRecord) identity() Identity {
	return Identity{TokenKind, r.Name, cmp.Or(r.Role, Administrator)}
}

func (r tokenRecord) describe() Token {
	return Token{Name: r.Name, Role: r.identity().Role, CreatedBy: r.Creator, CreatedAt: r.Created}
}

func loadTokens(cat *catalog.Catalog) (map[digest]tokenRecord, error) {
	tokens := map[digest]tokenRecord{}
	return tokens, tokenRecords.Each(cat, func(name string, r tokenRecord) error {
		sum, err := hex.DecodeString(name)
		if err != nil || len(sum) != sha256.Size {
			return errors.New("it is not named by a digest")
		}
		r.Name = freeName(tokens, r.Name)
		tokens[digest(sum)] = r
		return nil
	})
}

func findToken(tokens map[digest]tokenRecord, name string) (digest, bool) {
	for d, r := range tokens {
		if r.Name == name {
			return d, true
		}
	}
	return digest{}, false
}

// freeName tells apart tokens that were named in ignorance of each other.
func freeName(tokens map[digest]tokenRecord, wanted string) string {
	for name, n := wanted, 2; ; name, n = fmt.Sprint(wanted, "-", n), n+1 {
		if _, taken := findToken(tokens, name); !taken {
			return name
		}
	}
}

// Tokens lists all stored tokens by name, without their secrets.
func (a *Authority) Tokens() []Token {
	a.mu.Lock()
	defer a.mu.Unlock()
	tokens := []Token{}
	for _, r := range a.tokens {
		tokens = append(tokens, r.describe())
	}
	slices.SortFunc(tokens, func(a, b Token) int { return strings.Compare(a.Name, b.Name) })
	return tokens
}

// CreateToken makes a token. Only this answer has its Secret. The fields at fault are "name" and "role".
func (a *Authority) CreateToken(name string, role Role, by Identity) (Token, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if err := catalog.CheckName(name); err != nil {
		return Token{}, err
	}
	if role != Replication && role.check() != nil {
		return Token{}, refuse(refusal.Invalid, "role", "the role is %q, %q or %q", Administrator, ReadOnly, Replication)
	}
	if _, taken := findToken(a.tokens, name); taken {
		return Token{}, refuse(refusal.Conflict, "name", "there is already a token %q", name)
	}
	if len(a.tokens) >= MaxTokens {
		return Token{}, refuse(refusal.Conflict, "", "the limit of %d tokens is reached", MaxTokens)
	}
	return a.issue(tokenRecord{name, role, by.String(), now()})
}

func (a *Authority) issue(r tokenRecord) (Token, error) {
	token := r.describe()
	token.Secret = NewToken()
	d := digestOf(token.Secret)
	if err := a.grant(func(cat *catalog.Catalog) error { return tokenRecords.Save(cat, d.String(), r) }, func() { a.tokens[d] = r }); err != nil {
		return Token{}, err
	}
	return token, nil
}

// RevokeToken ends a token and its sessions, unless it is the last administrator.
func (a *Authority) RevokeToken(name string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	d, found := findToken(a.tokens, name)
	if !found {
		return refuse(refusal.NotFound, "", "there is no token %.80q", name)
	}
	who := a.tokens[d].identity()
	if err := a.checkDispensable(who); err != nil {
		return err
	}
	return a.withdraw(func(cat *catalog.Catalog) error { return tokenRecords.Delete(cat, d.String()) }, func() {
		delete(a.tokens, d)
		a.endSessions(who)
	})
}
