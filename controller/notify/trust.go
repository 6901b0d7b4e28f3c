package notify

import (
	"github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// TrustSpec says how a server's certificate is verified. Either field takes the place of the other.
type TrustSpec struct {
	CACertificate *string `json:"ca_certificate,omitempty" doc:"The authorities to trust in place of the public ones, in PEM. An empty one removes them."`
	Fingerprint   *string `json:"fingerprint,omitempty" doc:"The SHA-256 of the only certificate to trust. An empty one removes it."`
}

// Trust describes that.
type Trust struct {
	Authorities []string `json:"authorities,omitempty" doc:"The subjects of those that are trusted in place of the public ones."`
	Fingerprint string   `json:"fingerprint,omitempty" doc:"The SHA-256 of the only certificate that is trusted."`
}

func describeTrust(t peer.Trust) Trust { return Trust{t.Subjects(), t.Fingerprint} }

// over refuses what a server without TLS would ignore, since whoever gave it believes that there is some.
func (spec TrustSpec) over(t peer.Trust, usesTLS bool) (_ peer.Trust, err error) {
	var given peer.Trust
	if spec.CACertificate != nil {
		if given.Authorities, err = peer.ParseAuthorities(*spec.CACertificate); err != nil {
			return t, refusal.BadField("ca_certificate", "%v", err)
		}
		t.Authorities = ""
	}
	if spec.Fingerprint != nil {
		if given.Fingerprint, err = peer.ParseFingerprint(*spec.Fingerprint); err != nil {
			return t, refusal.BadField("fingerprint", "%v", err)
		}
		t.Fingerprint = ""
	}
	switch {
	case given == peer.Trust{} && usesTLS:
		return t, nil
	case given.Authorities != "" && given.Fingerprint != "":
		return t, refusal.BadField("fingerprint", "give an authority or a fingerprint, and not both")
	case given != peer.Trust{} && !usesTLS:
		return t, refusal.New(refusal.Invalid, "there is no certificate to verify without TLS: choose TLS, or give no authority and no fingerprint")
	}
	return given, nil
}
