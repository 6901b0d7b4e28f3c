package cli

import (
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/test/harness"
)

// answering returns a way to run commands against a server, which gives what they print on both streams.
func answering(t *testing.T, answer func(r *http.Request, body fields) any) func(line string) (out, aside string, err error) {
	array := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body fields
		_ = json.NewDecoder(r.Body).Decode(&body) // many have none
		if reply := answer(r, body); reply != nil {
			_ = json.NewEncoder(w).Encode(reply)
		} else {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	t.Cleanup(array.Close)
	t.Chdir(t.TempDir())
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	t.Setenv("BASALT_URL", array.URL)
	return func(line string) (string, string, error) {
		var g wholeGrammar
		var out strings.Builder
		parsed, err := Parse(NewParser(&g), strings.Fields(line))
		must(t, err)
		s := NewSession(t.Context(), g.Options, &out)
		s.aside, err = os.Create("aside")
		must(t, err)
		err = errors.Join(parsed.Run(s), s.aside.Close())
		aside, readErr := os.ReadFile("aside")
		return out.String(), string(aside), errors.Join(err, readErr)
	}
}

func TestACertificateIsSentHoweverItWasSaved(t *testing.T) {
	sample := httptest.NewTLSServer(nil)
	sample.Close()
	text := strings.TrimSpace(string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: sample.Certificate().Raw})))
	run := answering(t, func(_ *http.Request, body fields) any {
		if block, _ := pem.Decode(fmt.Append(nil, body["certificate"])); block != nil {
			return auth.CertificateInfo{Fingerprint: auth.Fingerprint(block.Bytes)}
		}
		return nil
	})
	ways := harness.AsSaved(text)
	ways["DER"] = sample.Certificate().Raw
	for way, saved := range ways {
		must(t, os.WriteFile("file", saved, 0o600))
		if out, _, err := run("certificate replace file file --yes"); !strings.Contains(out, auth.Fingerprint(sample.Certificate().Raw)) {
			t.Errorf("%s: %q, %v", way, out, err)
		}
	}
}

func TestVariablesFromAWindowsFileAreUnderstood(t *testing.T) {
	run := answering(t, func(r *http.Request, body fields) any {
		if r.URL.Path == "/healthz" || r.Header.Get("Authorization") == "Bearer secret" && body == nil ||
			body["name"] == "ann" && body["password"] == "ends in a blank " || body["name"] == "early" && body["password"] == "as it was set\r" {
			return fields{"token": "secret"}
		}
		return nil
	})
	t.Setenv("BASALT_URL", os.Getenv("BASALT_URL")+"\r")
	t.Setenv("BASALT_TOKEN", "\uFEFFsecret\r")
	for line, password := range map[string]string{"whoami": "", "login ann": "\uFEFFends in a blank \r", "login early": "as it was set\r"} {
		t.Setenv(passwordVariable, password)
		if _, _, err := run(line); err != nil {
			t.Errorf("%s: %v", line, err)
		}
	}
}
