package node

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/test/harness"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// likeFirmware is configured as the firmware is, with blank files for drives.
func likeFirmware(t *testing.T) Config {
	var paths []string
	for n := range engine.MinDrives {
		paths = append(paths, filepath.Join(t.TempDir(), fmt.Sprint(n)))
		d, err := drive.Create(paths[n], engine.MinDriveSize)
		must(t, err)
		must(t, d.Close())
	}
	return Config{
		Drives: func() ([]string, error) { return paths, nil }, Memory: 1 << 30,
		HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", TLS: true, ClaimCode: "CODE",
	}
}

// running starts a node for the length of use.
func running(t *testing.T, config Config, use func(*Node, *harness.Client)) {
	t.Helper()
	n, err := Start(config)
	must(t, err)
	defer func() { must(t, n.Close()) }()
	use(n, &harness.Client{URL: "https://" + n.HTTPAddr().String(), Token: config.Token})
}

func claim(t *testing.T, c *harness.Client) error {
	var answer struct{ Token string }
	err := c.Do(t.Context(), http.MethodPost, "/claim", harness.Object{"code": "CODE"}, &answer)
	c.Token = answer.Token
	return err
}

func servedFingerprint(t *testing.T, n *Node) string {
	connection, err := tls.Dial("tcp", n.HTTPAddr().String(), &tls.Config{InsecureSkipVerify: true})
	must(t, err)
	defer connection.Close()
	return auth.Fingerprint(connection.ConnectionState().PeerCertificates[0].Raw)
}

func TestTheClaimAndTheCertificateTravelWithTheDrives(t *testing.T) {
	config := likeFirmware(t)
	var token, fingerprint string
	running(t, config, func(n *Node, c *harness.Client) {
		must(t, claim(t, c))
		token, fingerprint = c.Token, servedFingerprint(t, n)
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
	})
	running(t, config, func(n *Node, c *harness.Client) {
		if err := claim(t, c); harness.StatusOf(err) != http.StatusConflict || n.Claimable() {
			t.Errorf("a second claim: %v", err)
		}
		if served := servedFingerprint(t, n); served != fingerprint || n.Fingerprint() != fingerprint {
			t.Errorf("the fingerprint was %s, and is %s", fingerprint, served)
		}
		c.Token = token
		must(t, c.Do(t.Context(), http.MethodGet, "/volumes", nil, nil))
	})
}

func TestAGivenTokenIsNotKept(t *testing.T) {
	config := likeFirmware(t)
	config.Token = "given"
	running(t, config, func(n *Node, c *harness.Client) {
		if must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil)); n.Claimable() {
			t.Error("an array with an administrator can be claimed")
		}
	})
	config.Token = ""
	running(t, config, func(_ *Node, c *harness.Client) {
		c.Token = "given"
		if _, err := c.Array(t.Context()); harness.StatusOf(err) != http.StatusUnauthorized {
			t.Errorf("the old token: %v", err)
		}
		must(t, claim(t, c)) // or nobody could ever get in
	})
}

func TestAnUnconfiguredNodeHoldsItsDrivesAndHangsUpOnInitiators(t *testing.T) {
	config := likeFirmware(t)
	running(t, config, func(n *Node, _ *harness.Client) {
		if _, err := Start(config); !errors.Is(err, drive.ErrBusy) {
			t.Errorf("a second node: %v", err)
		}
		connection, err := net.Dial("tcp", n.ISCSIAddr().String())
		must(t, err)
		defer connection.Close()
		if _, err := connection.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the iSCSI port: %v", err)
		}
	})
}
