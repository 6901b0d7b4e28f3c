package cli

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

type certificateCommands struct {
	Show    certificateShow    `cmd:"" default:"1" help:"Show the certificate."`
	Replace certificateReplace `cmd:"" help:"Serve another certificate."`
	Reset   certificateReset   `cmd:"" help:"Serve a new self-signed one."`
}

func describeCertificate(s *Session, c auth.CertificateInfo) {
	s.columns([][]string{
		{"Fingerprint", c.Fingerprint}, {"Subject", c.Subject}, {"Issuer", c.Issuer},
		{"Names", strings.Join(c.Names, ", ")}, {"Expires", c.NotAfter.Format("2006-01-02")},
	})
}

type certificateShow struct{}

func (certificateShow) Run(s *Session) error {
	return show(s, http.MethodGet, "/certificate", nil, describeCertificate)
}

type certificateReplace struct {
	Chain string `arg:"" help:"A PEM file with the certificate and any intermediates, in any order."`
	Key   string `arg:"" help:"A PEM file with its private key, without a passphrase."`
}

func (c certificateReplace) Run(s *Session) (err error) {
	body := fields{}
	for field, path := range map[string]string{"certificate": c.Chain, "key": c.Key} {
		if body[field], err = readText(path, auth.MaxCertificateSize); err != nil {
			return err
		}
	}
	return s.changeCertificate(http.MethodPut, body)
}

// readText reads a PEM file. It also takes a certificate in DER, which is what Windows exports unless told otherwise.
func readText(path string, limit int) (string, error) {
	return textfile.ReadAs(path, limit, func(saved []byte) string {
		if _, err := x509.ParseCertificate(saved); err == nil {
			return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: saved}))
		}
		return textfile.Decode(saved)
	})
}

type certificateReset struct{}

func (certificateReset) Run(s *Session) error { return s.changeCertificate(http.MethodDelete, nil) }

// changeCertificate moves our own pin, since the new fingerprint comes over the old certificate.
func (s *Session) changeCertificate(method string, body fields) error {
	if err := s.confirm("Discard the present certificate? Other clients that pinned it will refuse the array."); err != nil {
		return err
	}
	next, err := call[auth.CertificateInfo](s, method, "/certificate", body)
	if err == nil {
		err = present(s, next, describeCertificate)
	}
	if err != nil {
		return err
	}
	known, err := loadKnown()
	if array := known[s.link.base.String()]; array.Token != "" {
		return editKnown(func(known knownArrays) { known[s.link.base.String()] = knownArray{next.Fingerprint, array.Token} })
	}
	return err
}
