package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/mgmt/passphrase"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestAPassphraseComesFromWhereItIsKept(t *testing.T) {
	const right = "crème brûlée"
	run := answering(t, func(r *http.Request, body fields) any {
		if r.URL.Path == "/healthz" || body["passphrase"] == right {
			return fields{"state": "healthy"}
		}
		return nil
	})
	t.Setenv(passphrase.Variable, "the file comes first")
	must(t, os.WriteFile("file", harness.AsSaved(right)["UTF-16"], 0o600))
	_, _, err := run("array unlock --passphrase-file file")
	must(t, err)

	s := NewSession(t.Context(), Options{URL: os.Getenv("BASALT_URL")}, io.Discard)
	s.in, err = os.Open("file")
	must(t, err)
	defer s.in.Close()
	must(t, arrayUnlock{passphraseFlag{"-"}}.Run(s))

	t.Setenv(passphrase.Variable, right+"\r")
	_, _, err = run("array unlock")
	must(t, err)
	t.Setenv(passphrase.Variable, "")
	if _, _, err := run("array unlock"); err == nil || !strings.Contains(err.Error(), passphrase.Variable) {
		t.Errorf("with no passphrase and no terminal: %v", err)
	}
}

func TestANewPassphraseIsTypedTwice(t *testing.T) {
	options, changes := newArray(t, func() string { return "{}" })
	t.Setenv(passphrase.Variable, "")
	for typed, want := range map[string]int64{"long enough\nlong enough\n": 1, "long enough\nlong enuogh\n": 0, "short\nshort\n": 0, "cr\xe8me enough\n": 0} {
		s := NewSession(t.Context(), options, io.Discard)
		fmt.Fprint(atTerminal(t, s), typed)
		if err := (arrayFormat{Encrypt: true}).Run(s); changes.Swap(0) != want || (err == nil) != (want == 1) {
			t.Errorf("%q: %v", typed, err)
		}
	}
}

func TestTheRecoveryKeyIsPrintedBeforeTheWait(t *testing.T) {
	t.Setenv(passphrase.Variable, "long enough")
	for _, asJSON := range []bool{false, true} {
		ctx, interrupt := context.WithCancel(t.Context())
		answers := make(chan string, 1)
		answers <- `{"id": "j", "state": "running", "recovery_key": "AAAA-BBBB"}`
		options, _ := newArray(t, func() string {
			select {
			case first := <-answers:
				return first
			default:
				interrupt()
				return `{"id": "j", "state": "running"}`
			}
		})
		options.Yes, options.JSON = true, asJSON
		var out strings.Builder
		if err := (arrayEncrypt{}).Run(NewSession(ctx, options, &out)); err == nil || strings.Count(out.String(), "AAAA-BBBB") != 1 || json.Valid([]byte(out.String())) != asJSON {
			t.Errorf("%v, after printing %q", err, &out)
		}
	}
}

func TestAPassphraseGoesOnlyToACertificateThatAPersonHasChecked(t *testing.T) {
	options, changes := newArray(t, func() string { return `{"state": "healthy"}` })
	t.Setenv(passphrase.Variable, "long enough")
	pin := knownArray{strings.Repeat("0", 64), "stored"}
	must(t, editKnown(func(known knownArrays) { known[options.URL] = pin }))
	for typed, want := range map[string]int64{"": 0, "n\n": 0, "y\n": 1} {
		s := NewSession(t.Context(), Options{URL: options.URL, Yes: true}, io.Discard)
		if s.in = nil; typed != "" {
			fmt.Fprint(atTerminal(t, s), typed)
		}
		err := arrayUnlock{}.Run(s)
		if changes.Swap(0) != want || (err == nil) != (want == 1) {
			t.Fatalf("answered %q: %v", typed, err)
		}
		if typed == "" && (!strings.Contains(err.Error(), "temporary") || !strings.Contains(err.Error(), "--fingerprint "+options.Fingerprint)) {
			t.Errorf("the advice is: %v", err)
		}
	}
	if known, err := loadKnown(); err != nil || known[options.URL] != pin {
		t.Errorf("the temporary certificate was pinned: %v, %v", known, err)
	}
}

func TestAProofIsAskedForOnlyWhenTheArrayWantsOne(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	t.Setenv(passphrase.Variable, "")
	array := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); r.Method == http.MethodDelete && string(body) != `{"current_passphrase":"typed"}` {
			w.WriteHeader(http.StatusUnprocessableEntity)
		}
		fmt.Fprint(w, `{"detail": "current_passphrase: it is needed"}`)
	}))
	defer array.Close()
	s := NewSession(t.Context(), Options{URL: array.URL, Yes: true}, io.Discard)
	s.in = nil
	must(t, keyAdd{Kind: "recovery"}.Run(s))
	fmt.Fprintln(atTerminal(t, s), "typed")
	must(t, keyRemove{keyID: keyID{"2"}}.Run(s))
}
