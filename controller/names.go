package controller

import (
	"crypto/rand"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"
)

const (
	// These are followed by the start of the array's id.
	iqnPrefix = "iqn.2026-01.io.github.basalt-storage:"
	nqnPrefix = "nqn.2026-01.io.github.basalt-storage:"
	// maxInitiatorName is the limit of both iSCSI and NVMe.
	maxInitiatorName = 223
)

var (
	nameForm = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)
	// The standard has no underscore, but initiators name themselves after hosts that do.
	iqnForm = regexp.MustCompile(`^(iqn\.\d{4}-\d\d\.[a-z0-9][a-z0-9.:_-]*|eui\.[0-9a-f]{16}|naa\.([0-9a-f]{16}){1,2})$`)
	nqnForm = regexp.MustCompile(`^nqn\.\d{4}-\d\d\.[!-~]+$`)
)

// CheckName admits only names that need no quoting in a URL, a shell or a page.
func CheckName(name string) error {
	if len(name) > MaxNameLength {
		return invalid("name", "a name has at most %d characters", MaxNameLength)
	}
	if !nameForm.MatchString(name) {
		return invalid("name", "%q cannot be a name: use A-Z, a-z, 0-9, '.', '_' and '-', and start with a letter or digit", name)
	}
	return nil
}

// normalIQNs also takes the line of /etc/iscsi/initiatorname.iscsi, pasted whole.
func normalIQNs(typed []string) ([]string, error) {
	return normalNames(typed, "iqns", iqnForm, "iqn.2026-01.com.example:web1", func(name string) string {
		return strings.TrimSpace(strings.TrimPrefix(strings.ToLower(name), "initiatorname="))
	})
}

// normalNQNs leaves the case alone: NVMe compares names byte for byte.
func normalNQNs(typed []string) ([]string, error) {
	return normalNames(typed, "nqns", nqnForm, "nqn.2026-01.com.example:web1", func(name string) string { return name })
}

func normalNames(typed []string, field string, form *regexp.Regexp, example string, tidy func(string) string) ([]string, error) {
	names := []string{}
	for _, original := range typed {
		name := tidy(strings.TrimSpace(original))
		switch {
		case len(name) > maxInitiatorName:
			return nil, invalid(field, "an initiator's name has at most %d characters", maxInitiatorName)
		case !form.MatchString(name):
			return nil, invalid(field, "%.250q is not a name of the form %s", original, example)
		case len(names) > MaxHostNames:
			return names, nil // enough for the caller to refuse
		case !slices.Contains(names, name):
			names = append(names, name)
		}
	}
	return names, nil
}

// A wwn is a NAA 6 identifier.
type wwn [16]byte

// newWWN puts 100 random bits after a locally administered company id. Numbering volumes under
// the array's id would not do: two copies of one array's drives would go on to repeat each other.
func newWWN() wwn {
	w := wwn{0x60, 0x2b, 0xa5, 0xa0}
	_, _ = rand.Read(w[3:]) // never fails
	w[3] = 0xa0 | w[3]&0x0f
	return w
}

func (w wwn) String() string { return hex.EncodeToString(w[:]) }

func (w wwn) MarshalText() ([]byte, error) { return []byte(w.String()), nil }

func (w *wwn) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(w)) {
		return hex.ErrLength
	}
	_, err := hex.Decode(w[:], text)
	return err
}
