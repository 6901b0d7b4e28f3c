package auth

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const certificateRecords catalog.Records[certificateRecord] = "certificate"

// certificateName is that of the record which the HTTP server uses.
const certificateName = "https"

type certificateRecord struct {
	Chain [][]byte `json:"chain"` // DER
	Key   []byte   `json:"key"`   // PKCS #8
}

// A Certificate is how the array proves itself to clients, who know it by its fingerprint. It
// starts self-signed and fresh. An array that has none keeps that one; one that has replaces it.
type Certificate struct {
	log      *slog.Logger
	fresh    certificateRecord
	current  atomic.Pointer[served]
	replaced chan struct{}

	changing sync.Mutex // guards array
	catalog  *catalog.Catalog
}

type served struct {
	tls.Certificate
	firstToEnd *x509.Certificate
}

// CertificateInfo describes a certificate, without its key.
type CertificateInfo struct {
	Fingerprint string    `json:"fingerprint" doc:"SHA-256, as hex."`
	Subject     string    `json:"subject"`
	Issuer      string    `json:"issuer"`
	Names       []string  `json:"names" nullable:"false" doc:"The DNS names and addresses that it is for."`
	SelfSigned  bool      `json:"self_signed"`
	NotAfter    time.Time `json:"not_after"`
}

// NewCertificate makes a self-signed certificate.
func NewCertificate(log *slog.Logger) (*Certificate, error) {
	fresh, err := selfSigned()
	if err != nil {
		return nil, err
	}
	c := &Certificate{log: log, fresh: fresh, replaced: make(chan struct{}, 1)}
	return c, c.use(fresh)
}

func selfSigned() (r certificateRecord, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return r, err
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
		return r, err
	}
	r.Chain = [][]byte{leaf}
	r.Key, err = x509.MarshalPKCS8PrivateKey(key)
	return r, err
}

func (c *Certificate) use(r certificateRecord) error {
	key, err := x509.ParsePKCS8PrivateKey(r.Key)
	if err != nil {
		return err
	}
	leaf, err := x509.ParseCertificate(r.Chain[0])
	if err == nil {
		c.current.Store(&served{tls.Certificate{Certificate: r.Chain, PrivateKey: key, Leaf: leaf}, firstToEnd(leaf, r.Chain[1:])})
	}
	return err
}

// Attach takes the array's certificate, or gives it this one.
func (c *Certificate) Attach(cat *catalog.Catalog) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.catalog = cat
	found := false
	err := certificateRecords.Each(cat, func(name string, r certificateRecord) error {
		if name != certificateName {
			return nil
		}
		found = true
		return c.use(r)
	})
	if found || err != nil {
		return err
	}
	if err := certificateRecords.Save(cat, certificateName, c.fresh); err != nil {
		c.log.Warn("the certificate will not outlive a restart", "error", err)
	}
	return nil
}

// Replace stores a chain, in any order, and its key, both in PEM, and serves them to new
// connections. It needs an array. The fields at fault are "certificate" and "key".
func (c *Certificate) Replace(chainPEM, keyPEM string) error {
	if max(len(chainPEM), len(keyPEM)) > MaxCertificateSize {
		return refuse(refusal.Invalid, "certificate", "a chain, or a key, has at most %d bytes", MaxCertificateSize)
	}
	pair, err := parsePair(chainPEM, keyPEM)
	if err != nil {
		return err
	}
	if time.Now().After(pair.Leaf.NotAfter) {
		return refuse(refusal.Invalid, "certificate", "it expired on %s, and by the array's clock today is %s",
			pair.Leaf.NotAfter.Format(time.DateOnly), now().Format(time.DateOnly))
	}
	if err := tryHandshake(pair); err != nil {
		return refuse(refusal.Invalid, "certificate", "clients could not use it: %v", err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err != nil {
		return err
	}
	return c.install(certificateRecord{pair.Certificate, key})
}

// tryHandshake finds what parsing does not, such as a curve that TLS lacks. Serving that would
// lock everyone out, restarts included.
func tryHandshake(pair tls.Certificate) error {
	near, far := net.Pipe()
	defer near.Close()
	_ = near.SetDeadline(time.Now().Add(5 * time.Second)) // a pipe takes any
	go func() {
		defer far.Close()
		_ = tls.Server(far, &tls.Config{Certificates: []tls.Certificate{pair}, SessionTicketsDisabled: true}).Handshake() // the client hears why
	}()
	return tls.Client(near, &tls.Config{InsecureSkipVerify: true}).Handshake()
}

// Reset replaces the certificate with a new self-signed one.
func (c *Certificate) Reset() error {
	r, err := selfSigned()
	if err != nil {
		return err
	}
	return c.install(r)
}

func (c *Certificate) install(r certificateRecord) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	if c.catalog == nil {
		return refuse(refusal.Unavailable, "", "there is no array to keep a certificate on")
	}
	if err := certificateRecords.Save(c.catalog, certificateName, r); err != nil {
		return err
	}
	err := c.use(r)
	select {
	case c.replaced <- struct{}{}:
	default:
	}
	return err
}

// Replaced has a value, for one receiver, after Replace or Reset.
func (c *Certificate) Replaced() <-chan struct{} { return c.replaced }

// Describe describes the current certificate.
func (c *Certificate) Describe() CertificateInfo {
	leaf := c.current.Load().Leaf
	d := CertificateInfo{
		Fingerprint(leaf.Raw), leaf.Subject.String(), leaf.Issuer.String(), append([]string{}, leaf.DNSNames...),
		bytes.Equal(leaf.RawSubject, leaf.RawIssuer), leaf.NotAfter,
	}
	for _, address := range leaf.IPAddresses {
		d.Names = append(d.Names, address.String())
	}
	return d
}

// TLSConfig serves whichever certificate is current.
func (c *Certificate) TLSConfig() *tls.Config {
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &c.current.Load().Certificate, nil },
	}
}

// Fingerprint is that of the current certificate.
func (c *Certificate) Fingerprint() string { return Fingerprint(c.current.Load().Leaf.Raw) }

// Fingerprint returns the SHA-256 of a certificate in DER, as hex.
func Fingerprint(der []byte) string { return digestOf(string(der)).String() }
