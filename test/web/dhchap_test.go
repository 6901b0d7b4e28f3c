package web_test

import (
	"net/http"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestTheArrayMakesAnNVMeHostsSecrets(t *testing.T) {
	const page = "/hosts/" + harness.NVMeHost
	s := newScene(t)
	s.ok(s.server.Do(s.t.Context(), http.MethodPost, "/volumes", harness.Object{"name": "db", "size": "1G"}, nil))
	_, err := s.server.AttachNamespace(s.t.Context(), "db")
	s.ok(err)
	s.open(page)
	s.follow("NVMe secrets")
	s.inspect("nvme-secrets")
	s.follow("Save")
	s.see("main pre", "DHCHAP_CTRL_SECRET='DHHC-1:00:")
	s.inspect("nvme-secrets-made")
	s.follow("Done")
	s.see("main", "Mutual DH-HMAC-CHAP")
	s.inspect("nvme-host")
	s.follow("How to connect")
	s.see("main pre", `--dhchap-ctrl-secret="${DHCHAP_CTRL_SECRET:?}"`)
	s.inspect("nvme-connect")
}
