package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/shell"
)

// destinationSettings are the flags that mail and syslog share. --fingerprint is the array's own.
type destinationSettings struct {
	Server            string `placeholder:"HOST[:PORT]" help:"Where messages are sent."`
	MinSeverity       string `placeholder:"warning|critical" help:"The least that is sent (default: warning)."`
	CA                string `name:"ca" xor:"trust" placeholder:"FILE" help:"Trust the authorities in this PEM file, in place of the public ones."`
	ServerFingerprint string `xor:"trust" placeholder:"SHA256" help:"Trust only the certificate with this fingerprint."`
	PublicCA          bool   `name:"public-ca" xor:"trust" help:"Trust the public authorities (the default)."`
}

func (c destinationSettings) common(name string) (body fields, err error) {
	body = fields{}
	optional(body, "name", name)
	optional(body, "server", c.Server)
	optional(body, "min_severity", c.MinSeverity)
	optional(body, "fingerprint", c.ServerFingerprint)
	if c.PublicCA {
		body["ca_certificate"], body["fingerprint"] = "", ""
	}
	if c.CA != "" {
		var text string
		if text, err = readText(c.CA, peer.MaxAuthorities); err == nil && strings.TrimSpace(text) == "" {
			err = fmt.Errorf("%s is empty", c.CA) // which the array would take for the public authorities
		}
		body["ca_certificate"] = text
	}
	return body, err
}

func describeTrust(t notify.Trust, usesTLS bool) string {
	if !usesTLS {
		return ""
	}
	return cmp.Or(t.Fingerprint, strings.Join(t.Authorities, "; "), "the public authorities")
}

func describeProgress(p notify.Progress) string {
	var parts []string
	if p.Last != nil {
		parts = append(parts, localTime(p.Last.At)+": "+cmp.Or(p.Last.Error, "delivered"))
	}
	if p.Waiting > 0 {
		parts = append(parts, fmt.Sprint(p.Waiting, " waiting"))
	}
	if p.Dropped > 0 {
		parts = append(parts, fmt.Sprint(p.Dropped, " dropped"))
	}
	return strings.Join(parts, "; ")
}

func (s *Session) testDestination(path, success string) error {
	result, err := call[notify.Delivery](s, http.MethodPost, path+"/test", nil)
	if err != nil {
		return err
	}
	if !result.Delivered {
		return errors.New("not delivered: " + shell.Printable(result.Error))
	}
	return present(s, result, func(s *Session, _ notify.Delivery) { s.say("%s", success) })
}
