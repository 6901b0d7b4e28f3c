package pack

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
)

const saltSize, tagSize = 16, 16

// ErrDamaged is for bytes that were not sealed with this secret under this name.
var ErrDamaged = errors.New("it is damaged")

// A Secret is a bucket's. Each object has a key of its own, made from that, its name and a random salt.
type Secret []byte

// A sealer is AES-256-GCM for one object, each of whose parts has its own number for a nonce.
type sealer struct{ aead cipher.AEAD }

func (s Secret) sealer(name string, salt []byte) sealer {
	key, err := hkdf.Key(sha256.New, s, salt, "basalt object "+name, 32)
	if err != nil {
		panic(err) // the sizes are ours
	}
	block, _ := aes.NewCipher(key)
	aead, _ := cipher.NewGCM(block)
	return sealer{aead}
}

func nonce(part int) []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 4, 12), uint64(part))
}

func (s sealer) seal(to []byte, part int, plain []byte) []byte {
	to = slices.Grow(to, len(plain)+tagSize) // Seal would grow it by just enough, and so copy a pack for each frame
	return s.aead.Seal(to, nonce(part), plain, nil)
}

func (s sealer) open(to []byte, part int, sealed []byte) ([]byte, error) {
	plain, err := s.aead.Open(to, nonce(part), sealed, nil)
	if err != nil {
		return nil, ErrDamaged
	}
	return plain, nil
}

func newSalt() []byte {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // never fails
	return salt
}

// Seal makes an object that is only ever read whole.
func (s Secret) Seal(name string, plain []byte) []byte {
	salt := newSalt()
	return s.sealer(name, salt).seal(salt, 0, plain)
}

// Open undoes Seal.
func (s Secret) Open(name string, object []byte) ([]byte, error) {
	if len(object) < saltSize {
		return nil, ErrDamaged
	}
	return s.sealer(name, object[:saltSize]).open(nil, 0, object[saltSize:])
}
