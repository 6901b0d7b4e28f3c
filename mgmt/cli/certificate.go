package cli

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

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
	Chain string `arg:"" help:"A PEM file with the certificate, and then any intermediates."`
	Key   string `arg:"" help:"A PEM file with its private key."`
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

// readText follows a byte-order mark, as PowerShell writes one.
func readText(path string, limit int) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), int64(limit)+1))
	if err == nil && len(text) > limit {
		err = fmt.Errorf("%s has more than %d bytes", path, limit)
	}
	return string(text), err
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
