package peer

import (
	"strings"
	"testing"
)

// Nothing is dialled in this file.

func TestLinkLocalAddressesAreRefused(t *testing.T) {
	for address, refused := range map[string]bool{"169.254.0.1:80": true, "[::ffff:169.254.0.1]:80": true, "[fe80::1%eth0]:80": true, "192.0.2.1:443": false} {
		if err := checkDestination(address); (err != nil) != refused {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestAddressesAreReadAsPeopleTypeThem(t *testing.T) {
	for typed, want := range map[string]string{
		" mail.test\r\n": "mail.test:587", "mail.test:025": "mail.test:25", "2001:db8::1": "[2001:db8::1]:587", "[2001:db8::1]": "[2001:db8::1]:587",
		"[2001:db8::1]:25": "[2001:db8::1]:25", "": "", "smtp://mail.test": "", "mail.test:0": "", "mail.test:65536": "", "mail.test:smtp": "", "a b": "", ":25": "",
	} {
		if got, err := ParseAddress(typed, 587); got != want || (err == nil) != (want != "") {
			t.Errorf("%q is %q: %v", typed, got, err)
		}
	}
}

func TestFingerprintsAreReadAsToolsShowThem(t *testing.T) {
	want := strings.Repeat("ab", 32)
	for _, typed := range []string{"sha256 Fingerprint=" + strings.Repeat("AB:", 31) + "AB\n", "\u200e" + strings.Repeat("ab ", 32), "SHA256:" + want} {
		if got, err := ParseFingerprint(typed); got != want {
			t.Errorf("%q is %q: %v", typed, got, err)
		}
	}
	if _, err := ParseFingerprint(want[:40]); err == nil {
		t.Error("a SHA-1 is taken")
	}
}

func FuzzWhatIsParsedParsesToItself(f *testing.F) {
	for _, seed := range []string{"mail.test:25", "[::1]", strings.Repeat("AB:", 32), "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----"} {
		f.Add(seed)
	}
	address := func(typed string) (string, error) { return ParseAddress(typed, 25) }
	f.Fuzz(func(t *testing.T, typed string) {
		for _, parse := range []func(string) (string, error){address, ParseFingerprint, ParseAuthorities} {
			if once, err := parse(typed); err == nil {
				if twice, err := parse(once); twice != once {
					t.Errorf("%q is %q, and then %q: %v", typed, once, twice, err)
				}
			}
		}
	})
}

func TestARefusedAddressGivesAwayNoPassword(t *testing.T) {
	for _, typed := range []string{"ann:s3cr3t@mail.test", "ann:s3cr3t@mail.test:587", "smtp://ann:s3cr3t@mail.test"} {
		if _, err := ParseAddress(typed, 25); err == nil || strings.Contains(err.Error(), "s3cr3t") {
			t.Errorf("%s: %v", typed, err)
		}
	}
}
