package node

import (
	"crypto/tls"
	"log/slog"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestBrowsersThatDistrustTheCertificateDoNotFillTheConsole(t *testing.T) {
	var console strings.Builder
	config := likeFirmware(t)
	config.Log = slog.New(slog.NewTextHandler(&console, nil))
	running(t, config, func(n *Node, _ *harness.Client) {
		for range 30 {
			if connection, err := tls.Dial("tcp", n.HTTPAddr().String(), nil); err == nil {
				connection.Close()
				t.Fatal("the self-signed certificate was trusted")
			}
		}
	})
	if lines := strings.Count(console.String(), "bad certificate"); lines != 1 {
		t.Errorf("%d lines are about handshakes:\n%s", lines, &console)
	}
}
