package node

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestTheFirstUserIsKeptFromBeforeTheFormat(t *testing.T) {
	config := likeFirmware(t)
	enter := func(c *harness.Client, path string, body harness.Object) {
		var answer struct{ Token string }
		body["name"], body["password"] = "ann", "a long password"
		must(t, c.Do(t.Context(), http.MethodPost, path, body, &answer))
		c.Token = answer.Token
	}
	running(t, config, func(_ *Node, c *harness.Client) {
		enter(c, "/claim", harness.Object{"code": "CODE"})
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
	})
	running(t, config, func(n *Node, c *harness.Client) {
		enter(c, "/login", harness.Object{})
		var log struct{ Items []struct{ Action string } }
		must(t, c.Do(t.Context(), http.MethodGet, "/audit", nil, &log))
		if len(log.Items) != 3 || log.Items[2].Action != "claim" || n.Claimable() {
			t.Error(log, n.Claimable())
		}
	})
}

// issue has OpenSSL make a certificate, and returns the request that would install it.
func issue(t *testing.T, key ...string) harness.Object {
	harness.Require(t, "openssl")
	dir, pair := t.TempDir(), harness.Object{}
	_, err := harness.Run(t.Context(), "openssl", append([]string{
		"req", "-x509", "-nodes", "-subj", "/CN=array.test", "-out", filepath.Join(dir, "certificate"), "-keyout", filepath.Join(dir, "key"), "-newkey",
	}, key...)...)
	must(t, err)
	for _, field := range []string{"certificate", "key"} {
		text, err := os.ReadFile(filepath.Join(dir, field))
		must(t, err)
		pair[field] = "\ufeff" + strings.ReplaceAll(string(text), "\n", "\r\n")
	}
	return pair
}

func TestOnlyAUsableCertificateReplacesTheArraysOwn(t *testing.T) {
	config, good, unusable := likeFirmware(t), issue(t, "rsa:2048"), issue(t, "ec", "-pkeyopt", "ec_paramgen_curve:P-224")
	config.Token = "given"
	var replaced struct{ Fingerprint, Subject string }
	running(t, config, func(n *Node, c *harness.Client) {
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
		original := servedFingerprint(t, n)
		for words, bad := range map[string]harness.Object{
			"clients could not": unusable, "key: ": {"certificate": good["certificate"], "key": unusable["key"]},
			"certificate: ": {"certificate": good["key"], "key": good["certificate"]},
		} {
			if err := c.Do(t.Context(), http.MethodPut, "/certificate", bad, nil); err == nil || !strings.Contains(err.Error(), words) || servedFingerprint(t, n) != original {
				t.Errorf("want %q: %v", words, err)
			}
		}
		must(t, c.Do(t.Context(), http.MethodPut, "/certificate", good, &replaced))
		if replaced.Subject != "CN=array.test" || servedFingerprint(t, n) != replaced.Fingerprint || len(n.Recertified()) != 1 {
			t.Error(replaced)
		}
	})
	running(t, config, func(n *Node, c *harness.Client) {
		kept := servedFingerprint(t, n)
		if must(t, c.Do(t.Context(), http.MethodDelete, "/certificate", nil, nil)); kept != replaced.Fingerprint || servedFingerprint(t, n) == kept {
			t.Error("the certificate was not kept, or not reset")
		}
	})
}
