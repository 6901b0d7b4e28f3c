package bundle

import (
	"crypto/ed25519"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/controller/textfile"
)

// Keys are kept as OpenSSL keeps them: PKCS #8 and SubjectPublicKeyInfo, in PEM.
const (
	privateType = "PRIVATE KEY"
	publicType  = "PUBLIC KEY"

	maxKeyFile = 16 << 10
)

func PublicHalf(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }

// Fingerprints gives the SHA-256 of each key's 32 bytes.
func Fingerprints(keys []ed25519.PublicKey) []string {
	prints := make([]string, len(keys))
	for i, key := range keys {
		sum := sha256.Sum256(key)
		prints[i] = hex.EncodeToString(sum[:])
	}
	return prints
}

func EncodePrivateKey(key ed25519.PrivateKey) []byte {
	der, _ := x509.MarshalPKCS8PrivateKey(key) // fails only for a type that it does not know
	return pem.EncodeToMemory(&pem.Block{Type: privateType, Bytes: der})
}

func EncodePublicKeys(keys ...ed25519.PublicKey) (text []byte) {
	for _, key := range keys {
		der, _ := x509.MarshalPKIXPublicKey(key) // as above
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: publicType, Bytes: der})...)
	}
	return text
}

// ParsePublicKeys reads one key or several. Its errors do not quote the text, which may be a secret put there by mistake.
func ParsePublicKeys(text string) ([]ed25519.PublicKey, error) {
	blocks, err := textfile.PEM(text)
	if err != nil {
		return nil, err
	}
	var keys []ed25519.PublicKey
	for _, block := range blocks {
		if strings.Contains(block.Type, privateType) {
			return nil, errors.New("a private key, where only its public half belongs")
		}
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		key, ok := parsed.(ed25519.PublicKey)
		if !ok {
			return nil, fmt.Errorf("key %d is not an Ed25519 public key", len(keys)+1)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("not public keys in PEM")
	}
	return keys, nil
}

func parsePrivateKey(text string) (ed25519.PrivateKey, error) {
	blocks, err := textfile.PEM(text)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if textfile.IsEncrypted(block) {
			return nil, errors.New("the key is encrypted with a passphrase: give it through a pipe, as in <(openssl pkey -in FILE)")
		}
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("not an unencrypted Ed25519 private key in PEM")
}

// LoadSeal reads a private key and public ones. Either path may be empty, or a pipe.
func LoadSeal(signerPath, trustPath string) (Seal, error) {
	signer, signerErr := load(signerPath, parsePrivateKey)
	trust, trustErr := load(trustPath, ParsePublicKeys)
	return Seal{signer, trust}, errors.Join(signerErr, trustErr)
}

func load[K any](path string, parse func(string) (K, error)) (key K, err error) {
	if path == "" {
		return key, nil
	}
	text, err := textfile.Read(path, maxKeyFile)
	if err != nil {
		return key, err
	}
	if key, err = parse(text); err != nil {
		return key, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}
