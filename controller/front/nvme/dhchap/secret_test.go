package dhchap

import (
	"encoding/json"
	"strings"
	"testing"
)

// nvme-cli 2.3 printed these.
const (
	printed   = "DHHC-1:00:O5AloCzY//dNg6qF9STlNTkLwRpOR/KCuBcsfTTHl09FBTly:"
	printed48 = "DHHC-1:02:IQHO9mb7wee4/beEoKvVinRKBfubNM7PX142+2FhdOnjOucLsQhzGGtz9QUJVyfXWiISyg==:"
	printed64 = "DHHC-1:03:hL8A8FKdphBSkZPG9iGpRGeXThzKp77hqLvcZwyVl8qm6cnHCkubUXAc0zAdHrbVliZ7S9DntAljyeXuwDXu7UgLQpQ=:"
)

func parsed(tb testing.TB, text string) Secret {
	tb.Helper()
	s, err := ParseSecret(text)
	if err != nil {
		tb.Fatalf("%q: %v", text, err)
	}
	return s
}

func pastings(secret string) []string {
	return []string{
		secret, secret + "\r\n", "\uFEFF " + secret + "\u00a0\u200b", `"` + secret + `"`, "“" + secret + "”", "`" + secret + "`",
		strings.TrimSuffix(secret, ":"), "'" + strings.TrimSuffix(secret, ":") + "'", strings.ReplaceAll(secret, "=", ""),
		secret[:30] + "\n  " + secret[30:], secret[:30] + "\\\n" + secret[30:], "dhhc" + secret[4:],
		"--dhchap-secret=" + secret, "-S " + secret, "DHCHAP_SECRET='" + secret + "';",
		`"dhchap_key": "` + strings.ReplaceAll(secret, "/", `\/`) + `",`,
	}
}

func TestASecretIsTakenAsPeoplePasteIt(t *testing.T) {
	for _, secret := range []string{printed, printed48, printed64, NewSecret().Reveal()} {
		for _, pasted := range pastings(secret) {
			if got := parsed(t, pasted).Reveal(); got != secret {
				t.Errorf("%q is read as %s", pasted, got)
			}
		}
	}
}

var badSecrets = map[string]string{
	" ":                                      "starts with DHHC-1:",
	"a-long-password":                        "not a password",
	printed[10:]:                             "starts with DHHC-1:",
	"NVMeTLSkey-1:01:" + printed[10:]:        "key for TLS",
	"DHHC-2" + printed[6:]:                   "only secrets that start with DHHC-1:",
	"DHHC-1:" + printed[10:]:                 "three colons",
	"DHHC-1:04" + printed[9:]:                "00, 01, 02 or 03",
	"DHHC-1:00::":                            "cut short",
	printed[:40]:                             "32, 48 or 64 bytes",
	printed[:20] + "!" + printed[21:]:        "base 64",
	printed[:20] + "+" + printed[21:]:        "checksum",
	printed + " --hdr-digest":                "something follows",
	printed + "\n" + printed48:               "several secrets",
	printed + strings.Repeat(" ", maxPasted): "too long",
}

func TestEachKindOfBadSecretIsNamedAndNeverQuoted(t *testing.T) {
	for text, want := range badSecrets {
		if _, err := ParseSecret(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), printed[10:18]) {
			t.Errorf("%.80q: %v, want %q", text, err, want)
		}
	}
}

func TestAKeyIsTheSameWhateverItsTransformation(t *testing.T) {
	if s := parsed(t, printed); !s.SharesKey(parsed(t, "DHHC-1:01"+printed[9:])) || s.SharesKey(NewSecret()) || (Secret{}).SharesKey(Secret{}) {
		t.Error("keys are compared wrongly")
	}
}

func TestADamagedRecordIsNotTakenForNoSecret(t *testing.T) {
	if err := json.Unmarshal([]byte(`{"host": "`+printed[:40]+`"}`), new(Secrets)); err == nil {
		t.Error("it is read")
	}
}

func FuzzParseSecret(f *testing.F) {
	for text := range badSecrets {
		f.Add(text)
	}
	for _, text := range pastings(printed48) {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := ParseSecret(text)
		if (err != nil) != s.IsZero() {
			t.Fatalf("a key of %d bytes, and %v", len(s.key), err)
		}
		if err == nil && (parsed(t, s.Reveal()) != s || hashOfSize(len(s.keyOf("nqn"))) == noHash) {
			t.Fatalf("%s is not what was read", s.Reveal())
		}
	})
}
