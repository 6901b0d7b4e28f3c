package peer

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/basalt-storage/basalt/controller/textfile"
)

// MaxAuthorities bounds their text, in PEM.
const MaxAuthorities = 16 << 10

// Trust says which certificate a server may show: the one with a fingerprint, or else one that is in
// date, has the server's name, and is signed by the authorities. Without any, those are the system's.
type Trust struct {
	Authorities string `json:"authorities,omitempty"` // from ParseAuthorities
	Fingerprint string `json:"fingerprint,omitempty"` // from ParseFingerprint
}

// ParseFingerprint reads a SHA-256 as openssl, a browser or Windows shows it. An empty one stays so.
func ParseFingerprint(typed string) (string, error) {
	text := strings.ToLower(textfile.Tidy(typed))
	if text == "" {
		return "", nil
	}
	text = strings.TrimPrefix(text[strings.LastIndex(text, "=")+1:], "sha256:")
	digits := strings.Join(strings.Fields(strings.NewReplacer(":", " ", "-", " ", "\u200e", "").Replace(text)), "")
	if sum, err := hex.DecodeString(digits); err != nil || len(sum) != sha256.Size {
		return "", errors.New("give the certificate's SHA-256 fingerprint, which has 64 hexadecimal digits")
	}
	return digits, nil
}

// ParseAuthorities keeps the certificates in some PEM and nothing else, such as a key that came with them. An empty text stays so.
func ParseAuthorities(typed string) (string, error) {
	if len(typed) > MaxAuthorities {
		return "", fmt.Errorf("the certificates have at most %d bytes: give only the server's own authority", MaxAuthorities)
	}
	if strings.TrimSpace(typed) == "" {
		return "", nil
	}
	certificates, err := decodeCertificates(typed)
	if err != nil {
		return "", err
	}
	var kept strings.Builder
	for _, c := range certificates {
		kept.Write(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw}))
	}
	return kept.String(), nil
}

func decodeCertificates(text string) (all []*x509.Certificate, _ error) {
	blocks, err := textfile.PEM(text)
	if err != nil {
		return nil, err
	}
	for _, block := range blocks {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d cannot be read: %w", len(all)+1, err)
		}
		all = append(all, c)
	}
	if len(all) == 0 {
		return nil, errors.New("there is no certificate in it: give one in PEM, starting with -----BEGIN CERTIFICATE-----")
	}
	return all, nil
}

// Subjects names the authorities.
func (t Trust) Subjects() (names []string) {
	certificates, _ := decodeCertificates(t.Authorities) // there may be none
	for _, c := range certificates {
		names = append(names, c.Subject.String())
	}
	return names
}

// Config is for a client of the server at an address.
func (t Trust) Config(address string) *tls.Config {
	host, _, _ := net.SplitHostPort(address) // it is from ParseAddress
	config := &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12}
	if t.Fingerprint != "" {
		config.InsecureSkipVerify = true // the fingerprint takes the place of the usual checks
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if seen := fingerprint(state.PeerCertificates[0]); seen != t.Fingerprint {
				return fmt.Errorf("the server's certificate has the fingerprint %s, and not the one that was given", seen)
			}
			return nil
		}
	} else if t.Authorities != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(t.Authorities))
	}
	return config
}

func fingerprint(c *x509.Certificate) string { return fmt.Sprintf("%x", sha256.Sum256(c.Raw)) }

// Explain says what to do about a handshake that failed. It leaves other errors as they are.
func Explain(err error) error {
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("the server's certificate is not trusted (%w): give its authority, or its fingerprint if that is %s",
			refused.Err, fingerprint(refused.UnverifiedCertificates[0]))
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return errors.New("the server does not start with TLS on this port")
	}
	return err
}
