package access

import (
	"cmp"
	"strings"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// The modes of DH-HMAC-CHAP.
const (
	OneWay = "one_way"
	Mutual = "mutual"
)

const secretField, controllerSecretField = "dhchap.secret", "dhchap.controller_secret"

// DHCHAP asks a host to authenticate over NVMe/TCP.
type DHCHAP struct {
	Mode             string `json:"mode,omitempty" doc:"one_way or mutual. The array makes each secret that the mode needs and that is not given. Without a mode, the secrets that are given decide."`
	Secret           string `json:"secret,omitempty" doc:"What the host proves, as nvme gen-dhchap-key prints it."`
	ControllerSecret string `json:"controller_secret,omitempty" doc:"For mutual authentication: what the array proves. It must differ from secret."`
}

// DHCHAPState is what can be read back of that.
type DHCHAPState struct {
	Mode             string `json:"mode" enum:"one_way,mutual"`
	Secret           string `json:"secret,omitempty" doc:"Only in the answer to the request for which the array made it."`
	ControllerSecret string `json:"controller_secret,omitempty" doc:"Only in the answer to the request for which the array made it."`
}

func describeDHCHAP(s dhchap.Secrets) *DHCHAPState {
	switch {
	case s.Host.IsZero():
		return nil
	case s.Controller.IsZero():
		return &DHCHAPState{Mode: OneWay}
	}
	return &DHCHAPState{Mode: Mutual}
}

// showMade adds the secrets that the request left to the array. The state is nil if it removed them.
func (d DHCHAP) showMade(s dhchap.Secrets, state *DHCHAPState) {
	if state != nil && d.Secret == "" {
		state.Secret = s.Host.Reveal()
	}
	if state != nil && d.ControllerSecret == "" {
		state.ControllerSecret = s.Controller.Reveal()
	}
}

// isMutual takes the mode as people write it. Its error does not quote the mode, which may be a secret in the wrong place.
func (d DHCHAP) isMutual() (bool, error) {
	switch strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(d.Mode)) {
	case "":
		if d.Secret == "" {
			return false, refusal.BadField(secretField, "give the host's secret, or the mode %s or %s to have the array make it", OneWay, Mutual)
		}
		return d.ControllerSecret != "", nil
	case "oneway":
		if d.ControllerSecret != "" {
			return false, refusal.BadField(controllerSecretField, "only mutual authentication has a controller secret")
		}
		return false, nil
	case Mutual:
		return true, nil
	}
	return false, refusal.BadField("dhchap.mode", "the mode is %s or %s", OneWay, Mutual)
}

func (d DHCHAP) secrets() (s dhchap.Secrets, _ error) {
	if d == (DHCHAP{}) {
		return s, nil
	}
	var hostErr, controllerErr error
	mutual, modeErr := d.isMutual()
	if s.Host, hostErr = givenOrMade(secretField, d.Secret); mutual {
		s.Controller, controllerErr = givenOrMade(controllerSecretField, d.ControllerSecret)
	}
	if s.Host.SharesKey(s.Controller) {
		controllerErr = refusal.BadField(controllerSecretField, "the two secrets must differ, or whoever can check the array could also pass for the host")
	}
	return s, cmp.Or(modeErr, hostErr, controllerErr)
}

func givenOrMade(field, text string) (dhchap.Secret, error) {
	if text == "" {
		return dhchap.NewSecret(), nil
	}
	secret, err := dhchap.ParseSecret(text)
	if err != nil {
		return secret, refusal.BadField(field, "%v", err)
	}
	return secret, nil
}

// checkDHCHAP keeps a host from holding, in order to check the array, what lets it pass for another host.
func (reg *Registry) checkDHCHAP(h *host, s dhchap.Secrets) error {
	for _, other := range reg.hosts.Values() {
		switch {
		case other == h:
		case s.Host.SharesKey(other.DHCHAP.Controller):
			return refusal.Clash(secretField, "this is another host's controller secret, and a secret may serve in only one direction")
		case s.Controller.SharesKey(other.DHCHAP.Host):
			return refusal.Clash(controllerSecretField, "this is another host's secret, and a secret may serve in only one direction")
		}
	}
	return nil
}

// DHCHAP returns what an NVMe host must prove on each of its queues.
func (reg *Registry) DHCHAP(nqn string) dhchap.Secrets {
	reg.mu.RLock()
	defer reg.mu.RUnlock()
	if h := reg.maskings.of(block.NVMe).hostOf(nqn); h != nil {
		return h.DHCHAP
	}
	return dhchap.Secrets{}
}
