package auth

import (
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheAlertGrowsAsTheCertificatesEndComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const day = 24 * time.Hour
		c, err := NewCertificate(quiet)
		if err != nil || c.Alerts() != nil {
			t.Fatal(c.Alerts(), err)
		}
		c.current.Load().Leaf.NotAfter = time.Now().Add(31 * day)
		for _, step := range []struct {
			wait time.Duration
			want string
		}{
			{0, ""}, {2 * day, "warning: the HTTPS certificate expires on 2000-02-01"},
			{23 * day, "critical: the HTTPS certificate expires"}, {7 * day, "critical: the HTTPS certificate expired"},
		} {
			time.Sleep(step.wait)
			var got string
			for _, a := range c.Alerts() {
				got += a.Severity + ": " + a.Message
			}
			if !strings.HasPrefix(got, step.want) || (got == "") != (step.want == "") {
				t.Errorf("on %v: %q, want %q", time.Now(), got, step.want)
			}
		}
	})
}

func FuzzPair(f *testing.F) {
	r, err := selfSigned()
	if err != nil {
		f.Fatal(err)
	}
	chain := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: r.Chain[0]}))
	key := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: r.Key}))
	f.Add(chain+chain, key)
	f.Add(key, chain)
	f.Fuzz(func(t *testing.T, chain, key string) {
		pair, err := parsePair(chain, key)
		if err != nil {
			return
		}
		if first, err := x509.ParseCertificate(pair.Certificate[0]); err != nil || !first.Equal(pair.Leaf) {
			t.Errorf("the chain does not begin with its leaf: %v", err)
		}
	})
}
