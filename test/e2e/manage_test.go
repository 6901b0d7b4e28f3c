package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestAccessAndMonitoringFromTheCommandLine(t *testing.T) {
	s := serveForCLI(t)
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer receiver.Close()
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	t.Setenv("BASALT_NEW_PASSWORD", "")
	s.cliFails("user create ann --role read-only", "BASALT_NEW_PASSWORD")
	t.Setenv("BASALT_NEW_PASSWORD", "a long password")
	t.Setenv("BASALT_PASSWORD", "a long password")
	s.cli("user create ann --role read-only")
	kept, revoked := s.cli("token create kept --role admin"), s.cli("token create revoked --role admin")
	s.cli("token revoke revoked --yes")
	s.provision("db", 1<<30)
	s.cli("schedule create nightly --volume db --every daily --at 2:30 --keep 7 --paused", "1d", "02:30", "paused")
	s.cli("webhook create ops --to "+receiver.URL+"/path", receiver.URL)
	s.Kill()
	s.restart()

	s.cli("whoami --token "+kept, "token kept")
	s.cliFails("whoami --token "+revoked, "not one of")
	s.cli("login ann --url "+s.URL, "user ann")
	s.cliFails("volume delete db -y --url "+s.URL, "read-only")
	s.cli("logout --url " + s.URL)
	s.cli("audit", "revoke-token", "create-schedule", "refused: user ann is read-only")
	s.cli("webhook test ops", "Delivered")
	if shown := s.cli("schedule set nightly --resumed"); strings.Contains(shown, "paused") {
		t.Error(shown)
	}
	s.cli("array support-bundle "+filepath.Join(t.TempDir(), "bundle.zip"), "Saved")

	disk, err := s.Provision(s.ctx, "busy", 1<<30)
	s.ok(err)
	written := make(chan error, 1)
	go func() { written <- disk.IO(s.ctx, "write -P 1 0 1M", "sleep 3000") }()
	s.ok(harness.Eventually(s.ctx, func() error {
		var host struct{ Connections []struct{ Portal string } }
		if s.ok(s.Do(s.ctx, http.MethodGet, "/hosts/"+harness.Host, nil, &host)); len(host.Connections) != 1 || host.Connections[0].Portal != s.Portal {
			return fmt.Errorf("the connections are %v", host.Connections)
		}
		return nil
	}))
	s.ok(<-written)
	s.cli("top --interval 100ms", "healthy", "(all)", "busy")
	s.cli("array history", "iB/s")
	s.cli("array metrics", `basalt_volume_write_bytes_total{volume="busy"} 1048576`)

	binary, err := harness.Binary()
	s.ok(err)
	offered, err := harness.Run(s.ctx, "bash", "-c",
		`source <("$0" completion bash); COMP_LINE="basalt volume show b" COMP_POINT=20; _basalt "$0"; echo "${COMPREPLY[@]}"`, binary)
	if s.ok(err); offered != "busy\n" {
		t.Errorf("bash offers %q", offered)
	}
	s.finish()
}
