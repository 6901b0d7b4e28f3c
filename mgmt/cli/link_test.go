package cli

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/basalt-storage/basalt/mgmt/auth"
)

func TestTheTokenGoesOnlyToTheRightCertificate(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	var requests atomic.Int64
	array := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		_, _ = io.WriteString(w, `{"items": [{"kind": "drive_failed", "message": "\u001b[2Jgone"}]}`)
	}))
	defer array.Close()
	right := auth.Fingerprint(array.Certificate().Raw)
	listAlerts := func(fingerprint string) (string, error) {
		var out strings.Builder
		err := alertList{}.Run(NewSession(t.Context(), Options{URL: array.Listener.Addr().String(), Token: "t", Fingerprint: fingerprint}, &out))
		return out.String(), err
	}
	for _, wrong := range []string{"", right[:8], strings.Repeat("0", len(right))} {
		if _, err := listAlerts(wrong); err == nil || !strings.Contains(err.Error(), right) || requests.Load() != 0 {
			t.Fatalf("with the fingerprint %q: %v, after %d requests", wrong, err, requests.Load())
		}
	}
	out, err := listAlerts(strings.ToUpper(right[:2] + ":" + right[2:]))
	if err != nil || !strings.Contains(out, "gone") || strings.Contains(out, "\x1b") {
		t.Fatalf("%q, %v", out, err)
	}
}

func TestPlainHTTPIsOnlyForLoopback(t *testing.T) {
	for address, want := range map[string]string{
		"array.invalid": "https://array.invalid", "https://array.invalid:8443/api/v1/": "https://array.invalid:8443",
		"http://[::1]:8080": "http://[::1]:8080", "http://array.invalid": "",
	} {
		if got, err := parseAddress(address); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%s became %v, %v", address, got, err)
		}
	}
}
