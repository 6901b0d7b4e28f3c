// Package auth decides who may manage the array.
//
// There are three kinds of secret: a user's password, a named token, and a session, which stands
// for either for a while. Each leads to an [Identity]. The callers enforce its role, and record
// what it does with [events.AuditLog.Record]. A refusal is one of the Err values here, or a
// [refusal.Error] that may name a field.
package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// The ways in which a secret is refused.
var (
	ErrClaimed       = errors.New("the array cannot be claimed: it has an administrator")
	ErrWrongCode     = errors.New("that is not the code on the console")
	ErrWrongPassword = errors.New("the name or the password is wrong")
	ErrWrongToken    = errors.New("the token is not one of this array's")
	ErrTooFast       = errors.New("too many wrong guesses: wait a few seconds")
)

// A Role is what an identity may do.
type Role string

// The roles.
const (
	Administrator Role = "administrator"
	ReadOnly      Role = "read_only"
	// Replication is for another array's token. It is no identity, so nothing that asks for one lets it in.
	Replication Role = "replication"
)

func (r Role) check() error {
	if r != Administrator && r != ReadOnly {
		return refuse(refusal.Invalid, "role", "the role is %q or %q", Administrator, ReadOnly)
	}
	return nil
}

// The kinds of identity.
const (
	UserKind  = "user"
	TokenKind = "token"
)

// givenName is that of the token given at the start. No stored token can have it.
const givenName = "(start-up)"

// An Identity is who is asking.
type Identity struct {
	Kind string `json:"kind" enum:"user,token"`
	Name string `json:"name"`
	Role Role   `json:"role" enum:"administrator,read_only"`
}

// MayChange reports whether it is an administrator.
func (i Identity) MayChange() bool { return i.Role == Administrator }

// String is the actor for the audit log, such as "user alice".
func (i Identity) String() string { return i.Kind + " " + i.Name }

// Secrets that we make are random and long, so a fast hash keeps them as well as a slow one would.
type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

func (d digest) equals(other digest) bool { return subtle.ConstantTimeCompare(d[:], other[:]) == 1 }

// NewToken returns a secret of 130 bits, with a prefix by which scanners can know it.
func NewToken() string { return "basalt_" + strings.ToLower(rand.Text()) }

// An Authority knows the users, tokens and sessions, and keeps only digests of their secrets.
//
// One token may be given at each start, and is never stored. Users and other tokens are kept on
// the drives, from the moment that there are any. Sessions end with the process.
type Authority struct {
	log     *slog.Logger
	given   []digest // none or one
	code    string
	guesses *guesses

	changing    sync.Mutex // held while a record is stored, which must not hold up requests
	mu          sync.Mutex // either lock is enough to read the next three
	catalog     *catalog.Catalog
	withdrawals []func(*catalog.Catalog) error // made in memory alone
	users       map[string]userRecord
	tokens      map[digest]tokenRecord
	sessions    map[digest]*session
}

// New returns an authority that accepts a token and a claim code. Either may be empty.
func New(token, claimCode string, log *slog.Logger) *Authority {
	a := &Authority{
		log: log, code: normalCode(claimCode), guesses: newGuesses(),
		users: map[string]userRecord{}, tokens: map[digest]tokenRecord{}, sessions: map[digest]*session{},
	}
	if token = strings.TrimSpace(token); token != "" {
		a.given = []digest{digestOf(token)}
	}
	return a
}

// Identify returns who a token, or the secret of a session, stands for.
func (a *Authority) Identify(secret string) (Identity, bool) {
	if s, ok := a.Session(secret); ok {
		return s.Identity, true
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.holderOf(digestOf(secret))
}

func (a *Authority) holderOf(token digest) (Identity, bool) {
	if len(a.given) > 0 && a.given[0].equals(token) {
		return Identity{TokenKind, givenName, Administrator}, true
	}
	r, ok := a.tokens[token]
	if !ok || r.Role == Replication {
		return Identity{}, false
	}
	return r.identity(), true
}

// MayReplicate reports whether a token may send snapshots here, and fetch those that have been sent.
func (a *Authority) MayReplicate(token string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	d := digestOf(token)
	who, _ := a.holderOf(d)
	return who.MayChange() || a.tokens[d].Role == Replication
}

// Attach learns an array's users and tokens, and stores there those made before it came up.
// Such a user replaces one of the same name.
func (a *Authority) Attach(cat *catalog.Catalog) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	users := map[string]userRecord{}
	tokens, err := loadTokens(cat)
	if err == nil {
		err = userRecords.Each(cat, func(name string, r userRecord) error { users[name] = r; return nil })
	}
	if err != nil {
		return err
	}
	maps.Copy(users, a.users)
	for name, r := range a.users {
		err = errors.Join(err, userRecords.Save(cat, name, r))
	}
	for d, r := range a.tokens {
		r.Name = freeName(tokens, r.Name)
		tokens[d] = r
		err = errors.Join(err, tokenRecords.Save(cat, d.String(), r))
	}
	if err != nil {
		a.log.Warn("new users and tokens will not outlive a restart", "error", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.catalog, a.users, a.tokens = cat, users, tokens
	for _, s := range a.sessions {
		if r, renamed := tokens[s.token]; renamed {
			s.Name = r.Name
		}
	}
	return nil
}

// grant makes a change durable, and then visible. The caller holds changing.
func (a *Authority) grant(store func(*catalog.Catalog) error, apply func()) error {
	if a.catalog != nil {
		if err := a.storeWithdrawals(); err != nil {
			return err
		}
		if err := store(a.catalog); err != nil {
			return err
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	apply()
	return nil
}

// withdraw goes the other way round: a leaked secret must stop working even if the drives have.
func (a *Authority) withdraw(store func(*catalog.Catalog) error, apply func()) error {
	a.mu.Lock()
	apply()
	a.mu.Unlock()
	if a.catalog != nil {
		a.withdrawals = append(a.withdrawals, store)
		if err := a.storeWithdrawals(); err != nil {
			return refuse(refusal.Unavailable, "", "%v; the change is made, but may not outlive a restart", err)
		}
	}
	return nil
}

func (a *Authority) storeWithdrawals() error {
	for ; len(a.withdrawals) > 0; a.withdrawals = a.withdrawals[1:] {
		if err := a.withdrawals[0](a.catalog); err != nil {
			return err
		}
	}
	return nil
}

// CatchUp stores, if the drives now allow, the withdrawals that they refused.
func (a *Authority) CatchUp() {
	if a.changing.TryLock() {
		defer a.changing.Unlock()
		_ = a.storeWithdrawals() // the next call tries again
	}
}

// administrators counts the stored users and tokens that have that role.
func (a *Authority) administrators() (n int) {
	for _, r := range a.users {
		if r.Role == Administrator {
			n++
		}
	}
	for _, r := range a.tokens {
		if r.identity().MayChange() {
			n++
		}
	}
	return n
}

func (a *Authority) checkDispensable(who Identity) error {
	if who.MayChange() && a.administrators()+len(a.given) == 1 {
		return refuse(refusal.Conflict, "", "%s is the last administrator: make another first", who)
	}
	return nil
}

func refuse(cause refusal.Cause, field, format string, args ...any) error {
	return &refusal.Error{Cause: cause, Field: field, Message: fmt.Sprintf(format, args...)}
}

func now() time.Time { return time.Now().UTC().Truncate(time.Second) }
