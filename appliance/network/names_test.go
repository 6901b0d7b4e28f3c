package network

import (
	"net"
	"os"
	"path/filepath"
	"testing"
)

func TestPortsAreNamedAfterTheirPlace(t *testing.T) {
	for _, c := range []struct{ device, port, want string }{
		{"pci0000:00/0000:00:03.0", "0", "enp0s3"},
		{"pci0000:00/0000:00:1f.6", "0", "enp0s31f6"},
		{"pci0000:00/0000:00:02.0/0000:01:00.0/virtio4", "0", "enp1s0"},
		{"pci0000:3a/0000:3a:00.0/0000:3b:00.0", "1", "enp59s0d1"},
		{"pci0002:00/0002:01:00.1", "", "end2p1s0f1"},
		{"pcif5a1:00/f5a1:ff:1f.7", "1", "enx020000ab0001"}, // too long a name
		{"pci0000:00/0000:00:14.0/usb2/2-1/2-1:1.0", "0", "enx020000ab0001"},
		{"VMBUS:00/000d3a6e-4548-000d-3a6e-4548000d3a6e", "0", "enx020000ab0001"},
	} {
		dir, device := t.TempDir(), filepath.Join(t.TempDir(), c.device)
		must(t, os.MkdirAll(device, 0o755))
		must(t, os.Symlink(device, filepath.Join(dir, "device")))
		must(t, os.WriteFile(filepath.Join(dir, "dev_port"), []byte(c.port+"\n"), 0o644))
		if got := lastingNames(dir, net.HardwareAddr{2, 0, 0, 0xab, 0, 1})[0]; got != c.want {
			t.Errorf("%s is named %s, want %s", c.device, got, c.want)
		}
	}
}
