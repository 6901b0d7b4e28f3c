package dhchap

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// maxPasted leaves room for what stands around a secret, which has at most 103 characters.
const maxPasted = 512

// Secrets are one host's. The zero value asks for nothing.
type Secrets struct {
	Host Secret `json:"host"`
	// Controller is what the array proves to a host that asks. It may be zero.
	Controller Secret `json:"controller,omitzero"`
}

// A Secret is written DHHC-1:hh:BASE64:, where the base 64 holds a key of 32, 48 or 64 bytes and its
// CRC-32. Unless hh is 00, it names a hash that binds the key to its owner's NQN.
type Secret struct {
	transform hashID
	key       string
}

// NewSecret makes one of the kind that `nvme gen-dhchap-key` makes by default.
func NewSecret() Secret {
	return Secret{key: string(random(hashes[sha256ID].size))}
}

func random(size int) []byte {
	p := make([]byte, size)
	_, _ = rand.Read(p) // never fails
	return p
}

var secretStart = regexp.MustCompile(`(?i)DHHC-`)

// ParseSecret passes over what comes of copying a secret from a command, a JSON file or a mail: an option or
// a name before it, quotes, blanks, line ends and backslashes. Its errors never quote the text.
func ParseSecret(pasted string) (Secret, error) {
	if len(pasted) > maxPasted {
		return Secret{}, fmt.Errorf("this has more than %d bytes, which is too long for a secret", maxPasted)
	}
	text := strings.TrimRight(strings.Map(withoutFiller, pasted), ",;")
	switch parts := secretStart.Split(text, -1); {
	case len(parts) == 2:
		return parseFields(strings.Split(strings.TrimSuffix(parts[1], ":"), ":"))
	case len(parts) > 2:
		return Secret{}, errors.New("this has several secrets: give one")
	case strings.Contains(text, "NVMeTLSkey"):
		return Secret{}, errors.New("this is a key for TLS: make a secret with `nvme gen-dhchap-key`")
	}
	return Secret{}, errors.New("a secret starts with DHHC-1: and is not a password: make one with `nvme gen-dhchap-key`, or let the array make it")
}

func withoutFiller(r rune) rune {
	if unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cc, unicode.Cf) || r == '\\' || r == '`' {
		return -1
	}
	return r
}

func parseFields(fields []string) (Secret, error) {
	switch {
	case fields[0] != "1":
		return Secret{}, errors.New("only secrets that start with DHHC-1: are supported")
	case len(fields) < 3:
		return Secret{}, errors.New("the secret is cut short: it has the form DHHC-1:00:KEY:, with three colons")
	case len(fields) > 3:
		return Secret{}, errors.New("something follows the secret's third colon, which should be its end")
	}
	transform := slices.Index([]string{"00", "01", "02", "03"}, fields[1])
	if transform < 0 {
		return Secret{}, errors.New("the number after DHHC-1: names a hash, and must be 00, 01, 02 or 03")
	}
	key, err := decodeKey(fields[2])
	if err != nil {
		return Secret{}, err
	}
	return Secret{hashID(transform), string(key)}, nil
}

func decodeKey(text string) ([]byte, error) {
	text = strings.TrimRight(text, "=")
	size := base64.RawStdEncoding.DecodedLen(len(text)) - crc32.Size
	if hashOfSize(size) == noHash {
		return nil, errors.New("the secret is cut short or too long: its key must have 32, 48 or 64 bytes")
	}
	decoded, err := base64.RawStdEncoding.DecodeString(text)
	switch {
	case err != nil:
		return nil, errors.New("the secret's key is not in base 64: copy it again")
	case crc32.ChecksumIEEE(decoded[:size]) != le.Uint32(decoded[size:]):
		return nil, errors.New("the secret does not match its own checksum, so a character of it is wrong: copy it again")
	}
	return decoded[:size], nil
}

// Reveal returns the secret as nvme-cli takes it, or nothing for the zero value.
func (s Secret) Reveal() string {
	if s.IsZero() {
		return ""
	}
	key := []byte(s.key)
	return fmt.Sprintf("DHHC-1:%02d:%s:", s.transform, base64.StdEncoding.EncodeToString(le.AppendUint32(key, crc32.ChecksumIEEE(key))))
}

func (s Secret) IsZero() bool { return s.key == "" }

// SharesKey reports whether whoever knows one of the two secrets knows the other.
func (s Secret) SharesKey(other Secret) bool {
	return !s.IsZero() && subtle.ConstantTimeCompare([]byte(s.key), []byte(other.key)) == 1
}

// MarshalText is for the host's record on the drives.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.Reveal()), nil }

func (s *Secret) UnmarshalText(text []byte) (err error) {
	*s, err = ParseSecret(string(text))
	return err
}

// keyOf returns the key with which the secret's owner makes its proofs.
func (s Secret) keyOf(nqn string) []byte {
	if s.transform == noHash {
		return []byte(s.key)
	}
	return s.transform.mac([]byte(s.key), []byte(nqn+"NVMe-over-Fabrics"))
}
