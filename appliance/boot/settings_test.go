package boot

import (
	"crypto/ed25519"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/test/harness"
)

func source(t *testing.T, files map[string]string) func(string) string {
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return func(name string) string { return filepath.Join(dir, name) }
}

func TestLaterSourceWinsForTheSettingsThatItHas(t *testing.T) {
	s := settings{}
	for _, files := range []map[string]string{
		{"token": "\uFEFFfrom-notepad\r\n", "portal": "old:3260\n"},
		{"portal": "new:3260", "other": "ignored"},
	} {
		if err := s.read(source(t, files)); err != nil {
			t.Fatal(err)
		}
	}
	if got, want := s.environment(), []string{"BASALT_TOKEN=from-notepad", "BASALT_PORTAL=new:3260", "BASALT_NVME_PORTAL=", "BASALT_KEYS="}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSettingsAreTakenHoweverTheyWereSaved(t *testing.T) {
	key := string(bundle.EncodePublicKeys(bundle.PublicHalf(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))))
	for name, text := range map[string]string{"token": "secret", "portal": "192.0.2.7:3260", "keys": strings.Repeat(key, 9)} {
		for way, saved := range harness.AsSaved(text) {
			for _, file := range []string{name, name + ".txt"} {
				s := settings{}
				if err := s.read(source(t, map[string]string{file: string(saved)})); err != nil || s[name] != text {
					t.Errorf("%s, %s: %.40q, %v", file, way, s[name], err)
				}
			}
		}
	}
}

func TestBadSettingIsNamedButNotQuoted(t *testing.T) {
	for _, text := range []string{"\n", "secret word", "secret\nsecret", "secret\x00", "secret\x1b[2J", "secreté", strings.Repeat("secret", maxSetting)} {
		s := settings{}
		err := s.read(source(t, map[string]string{"token": text, "portal": "good"}))
		if err == nil || !strings.Contains(err.Error(), "/token: ") || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.20q: %v", text, err)
		}
		if s["token"] != "" || s["portal"] != "good" {
			t.Errorf("%.20q gave %.40q", text, s)
		}
	}
}

func TestKeysAreTakenOnlyIfAllArePublic(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public := string(bundle.EncodePublicKeys(bundle.PublicHalf(key)))
	for text, want := range map[string]string{
		"\uFEFF" + strings.ReplaceAll(public, "\n", "\r\n") + "a note\x00\n" + public: public + public,
		public + string(bundle.EncodePrivateKey(key)):                                 "",
		public + public[:60]:       "",
		strings.Repeat(public, 10): "",
	} {
		s := settings{}
		if err := s.read(source(t, map[string]string{"keys": text})); s["keys"] != want || (err == nil) != (want != "") {
			t.Errorf("%q gave %q, %v", text, s["keys"], err)
		}
	}
}

// A NUL in the environment would keep the controller from ever starting.
func FuzzSetting(f *testing.F) {
	f.Add("\uFEFF token\r\n")
	f.Add("a\x00b")
	f.Fuzz(func(t *testing.T, text string) {
		word, err := parseSetting(text)
		if err == nil && (word == "" || strings.ContainsAny(word, "\x00\n ") || !strings.Contains(text, word)) {
			t.Errorf("%q was taken as %q", text, word)
		}
	})
}

func TestAnOrdinaryProcessIsNotFirmware(t *testing.T) {
	if IsFirmware() {
		t.Error("IsFirmware() outside the image")
	}
}
