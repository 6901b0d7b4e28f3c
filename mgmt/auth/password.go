package auth

import (
	"crypto/rand"
	"crypto/subtle"
	"sync"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// hashing admits one hash at a time, which bounds their memory and leaves hosts the other processors.
var hashing sync.Mutex

type cost struct {
	MemoryKiB uint32 `json:"memory_kib"`
	Passes    uint32 `json:"passes"`
}

// A verifier is a password's argon2id hash. It records its cost, which a later release may raise.
type verifier struct {
	cost
	Salt string `json:"salt"`
	Hash []byte `json:"argon2id"`
}

func newVerifier(field, password string) (verifier, error) {
	if n := utf8.RuneCountInString(password); n < MinPasswordLength || n > MaxPasswordLength {
		return verifier{}, refuse(refusal.Invalid, field, "a password has from %d to %d characters", MinPasswordLength, MaxPasswordLength)
	}
	v := verifier{cost: hashCost, Salt: rand.Text()}
	v.Hash = v.hash(password)
	return v, nil
}

// hash normalises first, since keyboards differ in how they compose an accented letter.
func (v verifier) hash(password string) []byte {
	const lanes, length = 1, 32
	hashing.Lock()
	defer hashing.Unlock()
	return argon2.IDKey(norm.NFKC.Bytes([]byte(password)), []byte(v.Salt), v.Passes, v.MemoryKiB, lanes, length)
}

// accepts takes as long for the zero verifier, so that timing does not tell which users exist.
func (v verifier) accepts(password string) bool {
	if v.Passes == 0 {
		v.cost = hashCost
	}
	return subtle.ConstantTimeCompare(v.hash(password), v.Hash) == 1
}
