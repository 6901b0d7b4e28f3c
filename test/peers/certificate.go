package peers

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// A Certificate is a server's, signed by an authority of its own.
type Certificate struct {
	AuthorityFile, Authority string // a path, and the PEM in it
	Fingerprint              string // as openssl prints it
	file, keyFile            string
}

// NewCertificate makes one for a name such as IP:127.0.0.1 or DNS:mail.test.
func NewCertificate(tb testing.TB, name string) Certificate {
	harness.Require(tb, "openssl")
	dir := tb.TempDir()
	c := Certificate{AuthorityFile: filepath.Join(dir, "ca.pem"), file: filepath.Join(dir, "server.pem"), keyFile: filepath.Join(dir, "server.key")}
	authorityKey := filepath.Join(dir, "ca.key")
	for _, args := range [][]string{
		{"-subj", "/CN=Test authority", "-keyout", authorityKey, "-out", c.AuthorityFile},
		{"-subj", "/CN=server", "-keyout", c.keyFile, "-out", c.file, "-CA", c.AuthorityFile, "-CAkey", authorityKey, "-addext", "subjectAltName=" + name},
	} {
		_, err := harness.Run(tb.Context(), "openssl", append([]string{"req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"}, args...)...)
		must(tb, err)
	}
	text, err := os.ReadFile(c.AuthorityFile)
	must(tb, err)
	c.Authority = string(text)
	c.Fingerprint, err = harness.Run(tb.Context(), "openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", c.file)
	must(tb, err)
	return c
}
