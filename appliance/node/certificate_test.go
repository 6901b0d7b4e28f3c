package node

import (
	"crypto/tls"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// certified runs a formatted node in a folder where OpenSSL has made a root, an intermediate that
// has 20 days left, and from that a certificate for a day and one for a year.
func certified(t *testing.T, use func(n *Node, replace func(chain, key string) error)) {
	harness.Require(t, "openssl")
	t.Chdir(t.TempDir())
	const request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 "
	for _, command := range []string{
		request + "-subj /CN=root -days 999 -keyout root.key -out root",
		request + "-subj /CN=middle -days 20 -keyout middle.key -out middle -CA root -CAkey root.key",
		request + "-subj /CN=day -days 1 -keyout day.key -out day -CA middle -CAkey middle.key",
		request + "-subj /CN=year -days 365 -keyout year.key -out year -CA middle -CAkey middle.key",
		"pkey -in year.key -aes128 -passout pass:word -out locked.key",
		"ec -in year.key -aes128 -passout pass:word -out old-locked.key",
		"ec -in year.key -out old.key",
		"req -new -key year.key -subj /CN=year -out request",
		"crl2pkcs7 -nocrl -certfile year -out p7b",
	} {
		_, err := harness.Run(t.Context(), "openssl", strings.Fields(command)...)
		must(t, err)
	}
	joined := func(names string) (all string) {
		for name := range strings.FieldsSeq(names) {
			text, err := os.ReadFile(name)
			must(t, err)
			all += string(text)
		}
		return all
	}
	config := likeFirmware(t)
	config.Token = "given"
	running(t, config, func(n *Node, c *harness.Client) {
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
		use(n, func(chain, key string) error {
			return c.Do(t.Context(), http.MethodPut, "/certificate", harness.Object{"certificate": joined(chain), "key": joined(key)}, nil)
		})
	})
}

func TestAChainIsServedInOrderHoweverItCame(t *testing.T) {
	certified(t, func(n *Node, replace func(chain, key string) error) {
		for chain, key := range map[string]string{"root middle year": "year.key", "year root middle year": "old.key", "year.key middle year root": "year year.key"} {
			must(t, replace(chain, key))
			connection, err := tls.Dial("tcp", n.HTTPAddr().String(), &tls.Config{InsecureSkipVerify: true})
			must(t, err)
			var served []string
			for _, c := range connection.ConnectionState().PeerCertificates {
				served = append(served, c.Subject.CommonName)
			}
			if connection.Close(); !slices.Equal(served, []string{"year", "middle", "root"}) {
				t.Errorf("%s is served as %s", chain, served)
			}
		}
	})
}

func TestARefusedCertificateSaysWhy(t *testing.T) {
	certified(t, func(_ *Node, replace func(chain, key string) error) {
		for _, c := range [][3]string{
			{"year", "locked.key", "key: it is encrypted"},
			{"year", "old-locked.key", "key: it is encrypted"},
			{"root middle", "year.key", "key: it does not match"},
			{"year", "year", "key: it has no private key"},
			{"year.key", "year", "were the two swapped"},
			{"request", "year.key", "certificate: it is a request"},
			{"p7b", "year.key", "openssl pkcs7"},
		} {
			if err := replace(c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) {
				t.Errorf("%q: %v", c, err)
			}
		}
	})
}

func TestACertificateNearItsEndRaisesAnAlert(t *testing.T) {
	certified(t, func(n *Node, replace func(chain, key string) error) {
		for _, c := range [][3]string{
			{"day middle", "day.key", "certificate_expiring critical the HTTPS certificate expires on"},
			{"year middle", "year.key", `certificate_expiring warning "CN=middle", in the`},
			{"year", "year.key", ""},
		} {
			must(t, replace(c[0], c[1]))
			var got string
			for _, a := range n.Alerts() {
				got += a.Kind + " " + a.Severity + " " + a.Message
			}
			if !strings.HasPrefix(got, c[2]) || (got == "") != (c[2] == "") {
				t.Errorf("%q: %q", c, got)
			}
		}
	})
}
