package keyring

import (
	"bytes"
	"crypto/cipher"
	"encoding/base32"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// Kind is what opens a slot.
type Kind uint8

// The kinds.
const (
	// Passphrase slots have a secret that a person chose, so each guess is made costly.
	Passphrase Kind = iota + 1
	// Recovery slots have a random secret that a person keeps.
	Recovery
	// TPM slots have a random secret that only one machine's TPM can unseal.
	TPM
)

func (k Kind) String() string { return [...]string{"", "passphrase", "recovery", "tpm"}[k] }

// Cost is that of one guess at a passphrase, with argon2id.
type Cost struct {
	MemoryKiB uint32
	Passes    uint8
}

const (
	// lanes is what RFC 9106 recommends.
	lanes = 4
	// A slot that asks for more than these is refused, so that a crafted label cannot exhaust the machine.
	maxMemoryKiB, maxPasses = 256 << 10, 64
)

// CostWithin returns the highest cost that takes no more than so many bytes, though at least 8 MiB. Less
// memory is made up for by more passes, to the work of RFC 9106's second choice: three over 64 MiB.
func CostWithin(memory int64) Cost {
	kib := min(max(memory>>10, 8<<10), maxMemoryKiB)
	return Cost{MemoryKiB: uint32(kib), Passes: uint8(max(3, 3*(64<<10)/kib))}
}

// A Slot holds the key under one secret.
type Slot struct {
	// Number is given by the ring, which never gives it again.
	Number  uint32
	Kind    Kind
	Created time.Time
	// Sealed is a TPM slot's secret, as the TPM returned it.
	Sealed []byte

	cost    Cost
	salt    [16]byte
	wrapped []byte
}

// stretching admits one passphrase at a time, which bounds the memory.
var stretching sync.Mutex

func (s *Slot) sealer(secret []byte) cipher.AEAD {
	if s.Kind != Passphrase {
		return sealer(derive(secret, s.salt[:], "slot", keySize))
	}
	stretching.Lock()
	defer stretching.Unlock()
	return sealer(argon2.IDKey(secret, s.salt[:], uint32(s.cost.Passes), s.cost.MemoryKiB, lanes, keySize))
}

func (k *Key) wrap(s Slot, secret []byte) Slot {
	s.salt = [16]byte(random(len(s.salt)))
	s.wrapped = s.sealer(secret).Seal(nil, nil, k.secret(), nil)
	return s
}

// unwrap returns nil for a wrong secret.
func (s *Slot) unwrap(secret []byte) *Key {
	opened, err := s.sealer(secret).Open(nil, nil, s.wrapped, nil)
	if err != nil {
		return nil
	}
	return keyOf(opened)
}

// passphraseBytes forgives a line's end, and keyboards that compose an accented letter differently.
func passphraseBytes(typed string) []byte { return norm.NFKC.Bytes([]byte(strings.TrimSpace(typed))) }

// PassphraseSlot takes as long as a guess does.
func (k *Key) PassphraseSlot(passphrase string, cost Cost) Slot {
	return k.wrap(Slot{Kind: Passphrase, cost: cost}, passphraseBytes(passphrase))
}

// recoverySize is 160 bits, which make eight groups of four characters.
const recoverySize = 20

// RecoverySlot also returns the only copy of the slot's secret.
func (k *Key) RecoverySlot() (_ Slot, recoveryKey string) {
	secret := random(recoverySize)
	groups := slices.Collect(slices.Chunk(base32.StdEncoding.AppendEncode(nil, secret), 4))
	return k.wrap(Slot{Kind: Recovery}, secret), string(bytes.Join(groups, []byte("-")))
}

// recoveryBytes forgives how a key is copied from paper: case, spaces, any dashes, and the digits that base 32
// lacks because they look like letters. It returns nil for what is no recovery key.
func recoveryBytes(typed string) []byte {
	letters := strings.Map(func(r rune) rune {
		if i := strings.IndexRune("018", r); i >= 0 {
			return rune("OIB"[i])
		} else if 'A' <= r && r <= 'Z' || '2' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToUpper(typed))
	secret, err := base32.StdEncoding.DecodeString(letters)
	if err != nil || len(secret) != recoverySize {
		return nil
	}
	return secret
}

// TPMSlot has a TPM seal a new secret.
func (k *Key) TPMSlot(seal func(secret []byte) ([]byte, error)) (Slot, error) {
	secret := random(keySize)
	defer clear(secret)
	sealed, err := seal(secret)
	return k.wrap(Slot{Kind: TPM, Sealed: sealed}, secret), err
}
