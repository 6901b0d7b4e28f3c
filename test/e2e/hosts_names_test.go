package e2e

import (
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestQEMUUsesTheLUNsThatWereChosen(t *testing.T) {
	s := serveForCLI(t)
	s.cli("host create vm --iqn " + harness.Initiator)
	s.cli("host-group create cluster --host vm")
	for _, name := range []string{"boot", "far", "shared"} {
		s.cli("volume create " + name + " --size 1M")
	}
	s.cli("volume attach boot --host vm --lun 0 --json", `"lun": 0`)
	s.cliFails("volume attach far --host vm --lun 0", "already has")
	s.cli("volume attach far --host vm --lun 256", "Linux calls this LUN 16640", "-lun-0x4100000000000000")
	s.cli("volume attach shared --host cluster --lun 7", "LUN 7")
	s.cli("volume qemu-options boot", "lun=0,")

	disk := harness.Disk{Portal: s.Portal, Target: s.array().IQN, Initiator: harness.Initiator}
	for _, disk.LUN = range []int{256, 7, 0} {
		s.ok(disk.IO(s.ctx, "read -P 0 0 4k", "write -P 1 0 4k"))
	}
	s.cli("snapshot create boot@good")
	write, kill := s.keepOpen(disk)
	if outcome := write("-P 2"); outcome != "wrote" {
		t.Fatalf("at LUN 0, QEMU %s", outcome)
	}
	kill() // as a host that is switched off, it does not log out
	s.ok(harness.Eventually(s.ctx, s.noConnections("vm")))
	s.cli("volume detach boot --host vm")
	s.cli("volume restore boot@good -y")
	s.cliFails("volume attach boot --host vm --lun 0", "--reuse-lun")
	s.cli("volume attach boot --host vm --lun 0 --reuse-lun", "LUN 0")
	s.ok(disk.IO(s.ctx, "read -P 1 0 4k"))
	s.finish()
}

func (s *scene) noConnections(host string) func() error {
	return func() error {
		var h struct{ Connections []struct{} }
		if err := s.Do(s.ctx, http.MethodGet, "/hosts/"+host, nil, &h); err != nil || len(h.Connections) == 0 {
			return err
		}
		return errors.New("the host is still connected")
	}
}

// logInAsClone sends its own login, since libiscsi's tools choose a new ISID each time.
func (s *scene) logInAsClone(disk harness.Disk, from string) {
	socket, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).DialContext(s.ctx, "tcp", disk.Portal)
	s.ok(err)
	s.t.Cleanup(func() { socket.Close() })
	s.ok(socket.SetDeadline(time.Now().Add(patience)))
	text := "InitiatorName=" + disk.Initiator + "\x00TargetName=" + disk.Target + "\x00"
	header := [48]byte{0: 0x43, 1: 0x87, 7: byte(len(text)), 9: 0x02, 10: 0x3d, 13: 1}
	_, err = socket.Write(slices.Concat(header[:], []byte(text), make([]byte, -len(text)&3)))
	s.ok(err)
	_, err = io.ReadFull(socket, header[:])
	if s.ok(err); header[36] != 0 {
		s.t.Fatalf("the login is answered with % x", header)
	}
}

func TestClonedMachinesRaiseAnAlert(t *testing.T) {
	s := serve(t)
	disk := s.provision("db", 1<<20)
	for range 3 {
		s.logInAsClone(disk, "127.0.0.2")
		s.logInAsClone(disk, "127.0.0.3")
	}
	kinds, messages := s.list("/alerts", "kind"), strings.Join(s.list("/alerts", "message"), "\n")
	if !slices.Contains(kinds, "initiator_duplicate") || !strings.Contains(messages, "127.0.0.2 and 127.0.0.3 both log in as "+disk.Initiator) {
		t.Errorf("the alerts are %v: %s", kinds, messages)
	}
	if count := strings.Count(s.Log(), "two machines may have the same initiator name"); count != 1 {
		t.Errorf("the log says so %d times", count)
	}
}
