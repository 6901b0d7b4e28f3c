package auth

import (
	"crypto/x509"
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
)

// How long before a certificate's end there is a warning, and then a critical alert.
const expiryWarning, expiryCritical = 30 * 24 * time.Hour, 7 * 24 * time.Hour

// firstToEnd is the certificate that limits a chain's life, which may be an intermediate.
func firstToEnd(leaf *x509.Certificate, issuers [][]byte) *x509.Certificate {
	first := leaf
	for _, der := range issuers {
		if c, err := x509.ParseCertificate(der); err == nil && c.NotAfter.Before(first.NotAfter) {
			first = c
		}
	}
	return first
}

// Alerts warns of a certificate that will soon end, or has.
func (c *Certificate) Alerts() []alert.Alert {
	current := c.current.Load()
	left := time.Until(current.firstToEnd.NotAfter)
	if left > expiryWarning {
		return nil
	}
	subject, verb, severity := "the HTTPS certificate", "expires", alert.Warning
	if current.firstToEnd != current.Leaf {
		subject = fmt.Sprintf("%.100q, in the HTTPS certificate's chain,", current.firstToEnd.Subject)
	}
	if left <= expiryCritical {
		severity = alert.Critical
	}
	if left < 0 {
		verb = "expired"
	}
	return []alert.Alert{alert.New("certificate_expiring", severity, "%s %s on %s: give the array a new one with basalt certificate replace",
		subject, verb, current.firstToEnd.NotAfter.UTC().Format("2006-01-02 15:04 UTC"))}
}
