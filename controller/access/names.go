package access

import (
	"regexp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	// These are followed by the start of the array's id.
	iqnPrefix = "iqn.2026-01.io.github.basalt-storage:"
	nqnPrefix = "nqn.2026-01.io.github.basalt-storage:"
	// maxInitiatorName is the limit of both iSCSI and NVMe.
	maxInitiatorName = 223
)

var (
	// The standard has no underscore, but initiators name themselves after hosts that do.
	iqnForm = regexp.MustCompile(`^(iqn\.\d{4}-\d\d\.[a-z0-9][a-z0-9.:_-]*|eui\.[0-9a-f]{16}|naa\.([0-9a-f]{16}){1,2})$`)
	nqnForm = regexp.MustCompile(`^nqn\.\d{4}-\d\d\.[!-~]+$`)
)

// TargetIQN is the name of an array's iSCSI target.
func TargetIQN(arrayID string) string { return iqnPrefix + arrayID[:16] }

// SubsystemNQN is the name of its NVMe subsystem.
func SubsystemNQN(arrayID string) string { return nqnPrefix + arrayID[:16] }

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
			return nil, refusal.BadField(field, "an initiator's name has at most %d characters", maxInitiatorName)
		case !form.MatchString(name):
			return nil, refusal.BadField(field, "%.250q is not a name of the form %s", original, example)
		case len(names) > MaxHostNames:
			return names, nil // enough for the caller to refuse
		case !slices.Contains(names, name):
			names = append(names, name)
		}
	}
	return names, nil
}
