package auth

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/textfile"
)

// parsePair takes certificates in any order, since authorities send them in any. The key says which is
// the array's own. Either text may also hold what belongs in the other.
func parsePair(chainPEM, keyPEM string) (tls.Certificate, error) {
	all, err := parseCertificates(chainPEM)
	if err != nil {
		return tls.Certificate{}, refuse(refusal.Invalid, "certificate", "%v", err)
	}
	key, err := parseKey(keyPEM)
	if err != nil {
		return tls.Certificate{}, refuse(refusal.Invalid, "key", "%v", err)
	}
	public, isComparable := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	own := slices.IndexFunc(all, func(c *x509.Certificate) bool { return isComparable && public.Equal(c.PublicKey) })
	if own < 0 {
		return tls.Certificate{}, refuse(refusal.Invalid, "key",
			"it does not match any of the certificates: give the key with which the certificate was requested, and check that the array's own is among them")
	}
	pair := tls.Certificate{PrivateKey: key, Leaf: all[own]}
	for _, c := range leafFirst(all, own) {
		pair.Certificate = append(pair.Certificate, c.Raw)
	}
	return pair, nil
}

// leafFirst follows each certificate with its issuer. Any others come last, since some client may need them.
func leafFirst(all []*x509.Certificate, leaf int) (chain []*x509.Certificate) {
	rest := slices.Clone(all)
	for next := leaf; next >= 0; {
		last := rest[next]
		chain, rest = append(chain, last), slices.Delete(rest, next, next+1)
		next = slices.IndexFunc(rest, func(c *x509.Certificate) bool { return bytes.Equal(c.RawSubject, last.RawIssuer) })
	}
	return append(chain, rest...)
}

func parseCertificates(text string) (all []*x509.Certificate, _ error) {
	blocks, err := textfile.PEM(text)
	if err != nil {
		return nil, err
	}
	for i, block := range blocks {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("block %d is no certificate that the array can read (%w); if it is from a .p7b file, %s", i+1, err, fromPKCS7)
		}
		if !slices.ContainsFunc(all, c.Equal) {
			all = append(all, c)
		}
	}
	if len(all) == 0 {
		return nil, notCertificates(blocks)
	}
	return all, nil
}

const (
	fromPKCS7  = "convert it with: openssl pkcs7 -print_certs -in FILE"
	fromPKCS12 = "convert a .pfx or .p12 file with: openssl pkcs12 -nodes -in FILE"
)

// notCertificates says what was given instead.
func notCertificates(blocks []*pem.Block) error {
	switch {
	case len(blocks) == 0:
		return errors.New("it is not PEM, which has a line -----BEGIN CERTIFICATE-----; " + fromPKCS12)
	case slices.ContainsFunc(blocks, isKey):
		return errors.New("it has a private key and no certificate: were the two swapped?")
	case strings.HasSuffix(blocks[0].Type, "CERTIFICATE REQUEST"):
		return errors.New("it is a request for a certificate: give what the authority sent back")
	case blocks[0].Type == "PKCS7":
		return errors.New("it is PKCS #7: " + fromPKCS7)
	}
	return fmt.Errorf("it has a block of the type %.40q, and no certificate", blocks[0].Type)
}

func isKey(block *pem.Block) bool { return strings.HasSuffix(block.Type, "PRIVATE KEY") }

func parseKey(text string) (crypto.Signer, error) {
	blocks, err := textfile.PEM(text)
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(blocks, isKey)
	switch {
	case at < 0:
		return nil, errors.New("it has no private key in PEM, which has a line such as -----BEGIN PRIVATE KEY-----; " + fromPKCS12)
	case textfile.IsEncrypted(blocks[at]):
		return nil, errors.New("it is encrypted with a passphrase: give a copy without one, made with: openssl pkey -in FILE -out COPY")
	}
	// The block's label is not always true to its form.
	der := blocks[at].Bytes
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key, nil
	}
	if key, err := x509.ParseECPrivateKey(der); err == nil {
		return key, nil
	}
	key, _ := x509.ParsePKCS8PrivateKey(der) // its error would name only the last form tried
	if signer, ok := key.(crypto.Signer); ok {
		return signer, nil
	}
	return nil, errors.New("it is not an RSA, ECDSA or Ed25519 key in a form that TLS uses")
}
