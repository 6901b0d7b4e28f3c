// Package keyring keeps an array's key, and the slots that give it up to whoever has a secret.
//
// The key is random and never changes. It encrypts nothing itself: each use has a key derived from it.
// A slot holds it wrapped under one secret, so a secret can be replaced without touching the data.
// Key material goes about by pointer only, since a stack trace prints the words of arguments, and
// stack traces reach the log.
package keyring

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"

	"github.com/basalt-storage/basalt/datapath/xts"
)

const keySize = 32

// A Key is an array's. No verb of fmt, log handler or JSON encoder can show it.
type Key struct {
	// Reflection cannot look inside a function.
	secret func() []byte
}

// An ID names a key, and tells nothing of it.
type ID [16]byte

// A Seed makes one drive's key of the array's. Without it, that drive cannot be read.
type Seed [16]byte

// NewSeed returns a random seed.
func NewSeed() Seed { return Seed(random(len(Seed{}))) }

// NewKey returns a random key.
func NewKey() *Key { return keyOf(random(keySize)) }

func keyOf(secret []byte) *Key { return &Key{func() []byte { return secret }} }

func random(n int) []byte {
	bytes := make([]byte, n)
	_, _ = rand.Read(bytes) // never fails
	return bytes
}

func derive(secret, salt []byte, purpose string, size int) []byte {
	derived, err := hkdf.Key(sha256.New, secret, salt, "basalt "+purpose, size)
	if err != nil {
		panic(err) // the sizes are ours
	}
	return derived
}

// sealer is AES-256-GCM, with a random nonce before each message.
func sealer(key []byte) cipher.AEAD {
	defer clear(key)
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err)
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err)
	}
	return aead
}

// ID returns the key's name.
func (k *Key) ID() ID { return ID(derive(k.secret(), nil, "id", len(ID{}))) }

// ForDrive returns the cipher of the drive that has a seed.
func (k *Key) ForDrive(seed Seed) *xts.Cipher {
	key := derive(k.secret(), seed[:], "drive", xts.KeySize)
	defer clear(key)
	return xts.New((*[xts.KeySize]byte)(key))
}

// ForCheckpoints returns what seals the checkpoint in a superblock, whose checksums would tell of the data.
func (k *Key) ForCheckpoints() cipher.AEAD {
	return sealer(derive(k.secret(), nil, "checkpoint", keySize))
}

// ForBucket returns the secret of a bucket's objects. A bucket has a key of its own.
func (k *Key) ForBucket() []byte { return derive(k.secret(), nil, "bucket", keySize) }
