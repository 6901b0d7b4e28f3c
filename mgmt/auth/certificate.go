package auth

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller"
)

const certificateRecords controller.Records[certificateRecord] = "certificate"

// certificateName is that of the record which the HTTP server uses.
const certificateName = "https"

type certificateRecord struct {
	Chain [][]byte `json:"chain"` // DER
	Key   []byte   `json:"key"`   // PKCS #8
}

// A Certificate is how the array proves itself to clients, who know it by its fingerprint. It
// starts self-signed and fresh. An array that has none keeps that one; one that has replaces it.
type Certificate struct {
	log     *slog.Logger
	fresh   certificateRecord
	current atomic.Pointer[tls.Certificate]
}

// NewCertificate makes a self-signed certificate.
func NewCertificate(log *slog.Logger) (*Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	// It is valid for all time, since a new machine's clock may be wrong. The end is RFC 5280's "never".
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "Basalt"},
		NotBefore:   time.Unix(0, 0),
		NotAfter:    time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		DNSNames:    []string{"basalt", "localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
	}
	leaf, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	c := &Certificate{log: log, fresh: certificateRecord{Chain: [][]byte{leaf}}}
	if c.fresh.Key, err = x509.MarshalPKCS8PrivateKey(key); err != nil {
		return nil, err
	}
	return c, c.use(c.fresh)
}

func (c *Certificate) use(r certificateRecord) error {
	key, err := x509.ParsePKCS8PrivateKey(r.Key)
	if err == nil {
		c.current.Store(&tls.Certificate{Certificate: r.Chain, PrivateKey: key})
	}
	return err
}

// Attach takes the array's certificate, or gives it this one.
func (c *Certificate) Attach(array *controller.Array) error {
	found := false
	err := certificateRecords.Each(array, func(name string, r certificateRecord) error {
		if name != certificateName {
			return nil
		}
		found = true
		return c.use(r)
	})
	if found || err != nil {
		return err
	}
	if err := certificateRecords.Save(array, certificateName, c.fresh); err != nil {
		c.log.Warn("the certificate will not outlive a restart", "error", err)
	}
	return nil
}

// TLSConfig serves whichever certificate is current.
func (c *Certificate) TLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil },
	}
}

// Fingerprint is that of the current certificate.
func (c *Certificate) Fingerprint() string { return Fingerprint(c.current.Load().Certificate[0]) }

// Fingerprint returns the SHA-256 of a certificate in DER, as hex.
func Fingerprint(der []byte) string {
	sum := digestOf(string(der))
	return hex.EncodeToString(sum[:])
}
