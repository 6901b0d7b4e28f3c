package bundle

import (
	"crypto/ed25519"
	"encoding/json"
	"regexp"
	"slices"

	"github.com/basalt-storage/basalt/controller/machine"
)

const (
	// Format changes only for a bundle that older firmware must refuse.
	Format = "basalt-bundle-1"
	// Script is the file that the boot loader runs. What else a bundle holds is its own business.
	Script = "boot.cfg"

	// PurgeDelay is the feature of a firmware that upholds an array's purge delay.
	PurgeDelay = "purge-delay"

	maxManifest = 64 << 10
	maxFiles    = 64
)

var (
	validName    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	validVersion = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._+~-]{0,127}$`)
	validDigest  = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// A Manifest is what the signature covers. Fields that a later release adds are ignored.
type Manifest struct {
	// Features are promises about the firmware, which a machine may insist on.
	Features []string `json:"features,omitempty"`

	Files  []Entry `json:"files"`
	Format string  `json:"format"`
	// Keys may sign the updates that follow this one.
	Keys    []ed25519.PublicKey `json:"keys"`
	Version string              `json:"version"`
}

// Has reports whether the firmware has a feature.
func (m Manifest) Has(feature string) bool { return slices.Contains(m.Features, feature) }

type Entry struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

func parseManifest(text []byte) (Manifest, error) {
	var m Manifest
	err := json.Unmarshal(text, &m)
	switch {
	case m.Format != Format && m.Format != "": // comes first: its other fields may well not parse
		return m, invalid("the bundle's format is %.40q, and this release reads only %q", m.Format, Format)
	case err != nil || m.Format == "" || len(text) > maxManifest:
		return m, invalid("the bundle's manifest is damaged")
	case !validVersion.MatchString(m.Version):
		return m, invalid("the bundle's version, %.40q, is not up to 128 letters, digits and ._+~-", m.Version)
	case slices.ContainsFunc(m.Keys, func(k ed25519.PublicKey) bool { return len(k) != ed25519.PublicKeySize }):
		return m, invalid("the bundle's manifest has a key that is not Ed25519")
	case len(m.Files) > maxFiles:
		return m, invalid("the bundle has %d files, and the limit is %d", len(m.Files), maxFiles)
	}
	return m, checkEntries(m.Files)
}

func checkEntries(entries []Entry) error {
	seen := map[string]bool{signatureName: true, manifestName: true}
	for _, e := range entries {
		if !validName.MatchString(e.Name) || seen[e.Name] || !validDigest.MatchString(e.SHA256) || e.Size < 0 {
			return invalid("the bundle's manifest has a bad entry for %.64q", e.Name)
		}
		if e.Size > machine.MaxBundle {
			return errTooLarge
		}
		seen[e.Name] = true
	}
	if !seen[Script] {
		return invalid("the bundle has no %s", Script)
	}
	return nil
}
