package network

import (
	"path/filepath"
	"strings"
	"testing"
)

// Some of these settings are the whole machine's even inside a namespace, so they go to plain files.
func TestBuffersGrowWithMemoryUpToALimit(t *testing.T) {
	root := t.TempDir()
	for name := range strings.FieldsSeq(`ipv4/tcp_rmem ipv4/tcp_wmem ipv4/tcp_slow_start_after_idle ipv4/tcp_mtu_probing
		ipv4/tcp_max_syn_backlog core/rmem_max core/wmem_max core/somaxconn core/netdev_max_backlog`) {
		must(t, file(filepath.Join(root, "net", name)).Save(nil))
	}
	for ram, want := range map[int64]string{256 << 20: "4096 16384 8388608", 2 << 30: "4096 16384 33554432", 1 << 40: "4096 16384 67108864"} {
		must(t, tune(root, ram))
		if got, _ := file(filepath.Join(root, "net/ipv4/tcp_wmem")).Load(); string(got) != want {
			t.Errorf("with %d bytes of RAM, tcp_wmem is %q, want %q", ram, got, want)
		}
	}
}
