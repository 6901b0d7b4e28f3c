package access

import (
	"cmp"
	"strings"
	"unicode"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/iscsi"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	// MinSecretLength is the 96 bits that RFC 7143 asks of a secret on a link without encryption.
	MinSecretLength = 12
	// MaxCHAPLength bounds a user or a secret. It has room for an IQN, which Windows gives as its user.
	MaxCHAPLength = maxInitiatorName
)

// CHAP is a host's credentials. The protocol needs the secrets themselves, so they are recorded as given.
type CHAP struct {
	User         string `json:"user,omitempty"`
	Secret       string `json:"secret,omitempty" doc:"At least 12 characters. Windows takes at most 16."`
	TargetUser   string `json:"target_user,omitempty" doc:"For mutual CHAP: what the array answers with."`
	TargetSecret string `json:"target_secret,omitempty" doc:"For mutual CHAP. It must differ from secret."`
}

// CHAPUsers is what can be read back of a host's credentials.
type CHAPUsers struct {
	User       string `json:"user"`
	TargetUser string `json:"target_user,omitempty" doc:"Present with mutual CHAP."`
}

func (c CHAP) check() error {
	if c == (CHAP{}) {
		return nil
	}
	err := cmp.Or(checkCredential("user", c.User, 1), checkCredential("secret", c.Secret, MinSecretLength))
	if err != nil || c.TargetUser == "" && c.TargetSecret == "" {
		return err
	}
	if c.TargetSecret == c.Secret {
		return refusal.BadField("chap.target_secret", "the two secrets must differ, or the array's answer could be replayed to it")
	}
	return cmp.Or(checkCredential("target_user", c.TargetUser, 1), checkCredential("target_secret", c.TargetSecret, MinSecretLength))
}

// checkSecrets keeps one host from getting, as the array's answer to it, the proof of another (RFC 7143, 9.2.1).
func (reg *Registry) checkSecrets(h *host, c CHAP) error {
	for _, other := range reg.hosts.Values() {
		switch {
		case other == h || c.Secret == "":
		case c.Secret == other.CHAP.TargetSecret:
			return refusal.Clash("chap.secret", "this is another host's target secret, and a secret may serve in only one direction")
		case c.TargetSecret != "" && c.TargetSecret == other.CHAP.Secret:
			return refusal.Clash("chap.target_secret", "this is another host's secret, and a secret may serve in only one direction")
		}
	}
	return nil
}

// checkCredential never quotes the value.
func checkCredential(field, value string, shortest int) error {
	unprintable := func(r rune) bool { return r < ' ' || r >= unicode.MaxASCII }
	if len(value) < shortest || len(value) > MaxCHAPLength || strings.ContainsFunc(value, unprintable) {
		return refusal.BadField("chap."+field, "give from %d to %d printable ASCII characters", shortest, MaxCHAPLength)
	}
	return nil
}

// CHAP returns what an initiator must prove when it logs in.
func (reg *Registry) CHAP(initiator string) iscsi.CHAP {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	if h := reg.maskings.of(block.ISCSI).hostOf(initiator); h != nil {
		return iscsi.CHAP(h.CHAP)
	}
	return iscsi.CHAP{}
}
