// Package auth decides who may manage the array.
package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/basalt-storage/basalt/controller"
)

const (
	// A claim code is short enough to type, so guesses are rationed: a few, then one in a while.
	claimBurst    = 10
	claimInterval = 2 * time.Second
)

// The ways in which a claim is refused.
var (
	ErrClaimed   = errors.New("the array cannot be claimed: it has an administrator")
	ErrWrongCode = errors.New("that is not the code on the console")
	ErrTooFast   = errors.New("too many wrong codes: wait a few seconds")
)

// Tokens that we make are random and long, so a fast hash keeps them as well as a slow one would.
type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

func (d digest) equals(other digest) bool { return subtle.ConstantTimeCompare(d[:], other[:]) == 1 }

// A token's record is named by its digest.
const tokenRecords controller.Records[tokenRecord] = "token"

type tokenRecord struct {
	Name    string    `json:"name"`
	Created time.Time `json:"created"`
}

// NewToken returns a secret of 130 bits, with a prefix by which scanners can know it.
func NewToken() string { return "basalt_" + strings.ToLower(rand.Text()) }

// An Authority knows the administrators' tokens, as digests only.
//
// One token may be given at each start, and is never stored. Another is had by claiming the
// array with a code that only its console shows; that one is kept on the drives, from the moment
// that there are any. A claim is open while there is no array to say otherwise, and also when
// the array has no token at all, as after a power cut in the middle of its first format.
type Authority struct {
	log     *slog.Logger
	given   []digest // none or one
	code    string
	guesses *rate.Limiter

	claiming sync.Mutex // held while a token is stored, which must not hold up requests
	mu       sync.RWMutex
	array    *controller.Array
	issued   []digest
}

// New returns an authority that accepts a token and a claim code. Either may be empty.
func New(token, claimCode string, log *slog.Logger) *Authority {
	a := &Authority{log: log, code: normalCode(claimCode), guesses: rate.NewLimiter(rate.Every(claimInterval), claimBurst)}
	if token = strings.TrimSpace(token); token != "" {
		a.given = []digest{digestOf(token)}
	}
	return a
}

// Allows reports whether a token is an administrator's.
func (a *Authority) Allows(token string) bool {
	offered, allowed := digestOf(token), false
	a.mu.RLock()
	defer a.mu.RUnlock()
	for _, known := range [][]digest{a.given, a.issued} {
		for _, d := range known {
			allowed = d.equals(offered) || allowed
		}
	}
	return allowed
}

// Attach learns an array's tokens, and stores there any that was issued before it came up.
func (a *Authority) Attach(array *controller.Array) error {
	a.claiming.Lock()
	defer a.claiming.Unlock()
	var stored []digest
	err := tokenRecords.Each(array, func(name string, _ tokenRecord) error {
		sum, err := hex.DecodeString(name)
		if err != nil || len(sum) != sha256.Size {
			return errors.New("it is not named by a digest")
		}
		stored = append(stored, digest(sum))
		return nil
	})
	if err != nil {
		return err
	}
	for _, d := range a.issued {
		if err := store(array, d); err != nil {
			a.log.Warn("the claimed token will not outlive a restart", "error", err)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.array, a.issued = array, append(a.issued, stored...)
	return nil
}

func store(array *controller.Array, d digest) error {
	return tokenRecords.Save(array, hex.EncodeToString(d[:]), tokenRecord{Name: "claim", Created: time.Now().UTC()})
}

// Claimable reports whether the claim code would be accepted.
func (a *Authority) Claimable() bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.code != "" && len(a.issued) == 0 && (a.array == nil || len(a.given) == 0)
}

// Claim trades the code, once, for an administrator's token.
func (a *Authority) Claim(code string) (string, error) {
	a.claiming.Lock()
	defer a.claiming.Unlock()
	switch {
	case !a.Claimable():
		return "", ErrClaimed
	case !a.guesses.Allow():
		return "", ErrTooFast
	case !digestOf(normalCode(code)).equals(digestOf(a.code)):
		return "", ErrWrongCode
	}
	token := NewToken()
	if a.array != nil {
		if err := store(a.array, digestOf(token)); err != nil {
			return "", err
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.issued = append(a.issued, digestOf(token))
	return token, nil
}

// normalCode forgives how a code is copied from a screen: its case, spaces and dashes.
func normalCode(code string) string {
	return strings.Join(strings.Fields(strings.ReplaceAll(strings.ToUpper(code), "-", "")), "")
}
