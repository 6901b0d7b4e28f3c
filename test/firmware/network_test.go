package firmware

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/image/vm"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// firstPort is the one that every test machine has, after the display on the PCI bus.
const firstPort = "enp0s2"

func TestWrongAddressUndoesItself(t *testing.T) {
	t.Parallel()
	server := assemble(t, 0)
	token := giveToken(t, &server)
	m := powerOn(t, server, token)
	m.awaitReady()

	changed := time.Now()
	m.changeNetwork(harness.Object{"interfaces": []harness.Object{{"name": firstPort, "addresses": []string{"192.0.2.7/24"}}}})
	m.awaitConsole(`https://192\.0\.2\.7/`)
	briefly, cancel := context.WithTimeout(m.step(), 3*time.Second)
	defer cancel()
	if err := m.Do(briefly, http.MethodGet, "/network", nil, nil); err == nil {
		t.Error("the machine still answers at the address that it gave up")
	}

	m.awaitReady()
	if time.Since(changed) < time.Minute {
		t.Errorf("the change was undone after %v", time.Since(changed))
	}
	if status := m.awaitLinks(firstPort + " [10.0.2.15/24] [data management]"); len(status.Settings.Interfaces) > 0 || status.UndoAt != "" {
		t.Errorf("the network is %+v", status)
	}
	if err := m.Do(m.step(), http.MethodPost, "/network/confirm", harness.Object{}, nil); harness.StatusOf(err) != http.StatusConflict {
		t.Errorf("a confirmation that comes too late: %v", err)
	}
}

const (
	bondedLinks = "bond0 [] [data management], enp0s16 in bond0, enp0s17 in bond0, " +
		firstPort + " [10.0.2.15/24] [management], san [10.0.7.15/24 10.0.7.70/24] [data]"
	clockAhead   = 100 * time.Hour
	fromTheArray = "taking the network settings from the array"
)

func bondedSettings(dhcp bool, mode string, ports ...string) harness.Object {
	return harness.Object{"ntp": []string{"10.0.7.2"}, "interfaces": []harness.Object{
		{"name": firstPort, "dhcp": true, "serves": []string{"management"}},
		{"name": "bond0", "bond": harness.Object{"ports": ports, "mode": mode}, "mtu": 9000},
		{"name": "san", "vlan": harness.Object{"parent": "bond0", "id": vlanID}, "dhcp": dhcp, "addresses": []string{"10.0.7.70/24"}, "serves": []string{"data"}},
	}}
}

func TestVLANOnABondCarriesISCSIAndOutlivesItsMedium(t *testing.T) {
	t.Parallel()
	harness.Require(t, "qemu-img", "iscsi-ls")
	server, trunk := assemble(t, 4), newVLANSwitch(t)
	token := giveToken(t, &server)
	san := assemble(t, 0) // for two more free ports
	server.Extra = trunk.arguments(fmt.Sprintf("net=10.0.7.0/24,hostfwd=tcp:%s-10.0.7.70:3260,hostfwd=tcp:127.0.0.1:%d-10.0.7.70:443", san.Portal(), san.HTTPS))
	trunk.ahead.Store(int64(clockAhead))
	m := powerOn(t, server, token)
	if strings.Contains(m.awaitReady(), "cannot tune") {
		t.Error("the kernel refuses its settings for long links")
	}
	m.format()

	// The bond changes its mode, and then loses the port whose hardware address it has.
	for _, step := range []struct{ mode, ports, links string }{
		{"802.3ad", "enp0s17,enp0s16", "enp0s16 in bond0, enp0s17 in bond0"},
		{"balance-xor", "enp0s17", "enp0s16 [] [data management], enp0s17 in bond0"},
		{"balance-xor", "enp0s16", "enp0s16 in bond0, enp0s17 [] [data management]"},
	} {
		m.changeNetwork(bondedSettings(false, step.mode, strings.Split(step.ports, ",")...))
		m.awaitLinks(step.links).expectDistinctPorts(t)
	}
	m.changeNetwork(bondedSettings(true, "active-backup", "enp0s16", "enp0s17"))
	m.awaitLinks(bondedLinks)
	must(t, m.Do(m.step(), http.MethodPost, "/network/confirm", harness.Object{}, nil))

	files := realFile(t, 16<<20)
	m.Portal = san.Portal()
	disk, err := m.Provision(m.step(), "files", 16<<20)
	must(t, err)
	m.writeThroughACut(trunk, disk, files)
	m.expectRolesKept(server, san)
	m.expectClockAhead()

	// Without a time server, only the battery's clock can bring the time through the reboot.
	trunk.ahead.Store(0)
	m.command("set_link port0 on", "set_link port1 on", "sendkey ctrl-alt-delete")
	m.awaitConsole(`has stopped"`)
	if strings.Contains(m.awaitReady(), fromTheArray) {
		t.Error("the medium did not keep the settings")
	}
	m.awaitLinks(bondedLinks)
	m.expectClockAhead()
	m.cutPower()

	// What was written to the medium went with that QEMU.
	m = powerOn(t, server, token)
	m.awaitConsole(fromTheArray)
	m.awaitReady()
	m.awaitLinks(bondedLinks)
	must(t, disk.CompareImage(m.step(), files))
}

// writeThroughACut cuts the link that the bond is using, in the middle of the write.
func (m *machine) writeThroughACut(trunk *vlanSwitch, disk harness.Disk, path string) {
	m.t.Helper()
	const underWay = 20 << 10 // of acknowledgements
	before := [2]int64{trunk.ports[0].received.Load(), trunk.ports[1].received.Load()}
	carried := func(port int) int64 { return trunk.ports[port].received.Load() - before[port] }
	ctx, written := m.step(), make(chan error, 1)
	go func() { written <- disk.WriteImage(ctx, path) }()
	for max(carried(0), carried(1)) < underWay && len(written) == 0 {
		time.Sleep(time.Millisecond)
	}
	active := 0
	if carried(1) > carried(0) {
		active = 1
	}
	m.command(fmt.Sprintf("set_link port%d off", active))
	must(m.t, <-written)
	must(m.t, disk.CompareImage(m.step(), path))
	if carried(1-active) < 1<<20 {
		m.t.Errorf("the link that was not cut carried only %d bytes", carried(1-active))
	}
}

// expectRolesKept tries each protocol at the other's address. Both have been seen to work at their own.
func (m *machine) expectRolesKept(management, data vm.Machine) {
	m.t.Helper()
	if targets, err := harness.Run(m.step(), "iscsi-ls", "-i", harness.Initiator, "iscsi://"+management.Portal()); err == nil {
		m.t.Errorf("the management address answers iSCSI: %s", targets)
	}
	elsewhere := harness.Client{URL: data.URL(), Token: m.Token}
	_, err := elsewhere.Array(m.step())
	if failure, ok := errors.AsType[net.Error](err); !ok || failure.Timeout() {
		m.t.Errorf("the data address does not turn HTTPS away: %v", err)
	}
}

func (m *machine) expectClockAhead() {
	m.t.Helper()
	must(m.t, harness.Eventually(m.step(), func() error {
		status, err := m.network()
		if ahead := time.Until(status.Clock.Now); err == nil && ahead.Round(time.Hour) != clockAhead {
			return fmt.Errorf("the clock is %v ahead, want %v", ahead, clockAhead)
		}
		return err
	}))
}

type networkStatus struct {
	Settings struct{ Interfaces []harness.Object }
	UndoAt   string `json:"undo_at"`
	Links    []struct {
		Name, Kind, MAC   string
		MemberOf          string `json:"member_of"`
		Addresses, Serves []string
	}
	Clock    struct{ Now time.Time }
	Problems []string
}

func (m *machine) network() (status networkStatus, err error) {
	err = m.Do(m.step(), http.MethodGet, "/network", nil, &status)
	return status, err
}

func (m *machine) changeNetwork(settings harness.Object) {
	m.t.Helper()
	must(m.t, m.Do(m.step(), http.MethodPut, "/network", settings, nil))
}

// awaitLinks waits until some of the links, one after another, read as wanted, and the kernel refuses nothing.
func (m *machine) awaitLinks(want string) (status networkStatus) {
	m.t.Helper()
	must(m.t, harness.Eventually(m.step(), func() (err error) {
		status, err = m.network()
		var links []string
		for _, link := range status.Links {
			if slices.Sort(link.Addresses); link.MemberOf != "" {
				links = append(links, link.Name+" in "+link.MemberOf)
			} else {
				links = append(links, fmt.Sprint(link.Name, " ", link.Addresses, link.Serves))
			}
		}
		got := strings.Join(slices.Concat(links, status.Problems), ", ")
		if err == nil && (!strings.Contains(got, want) || strings.Contains(got, "cannot")) {
			return fmt.Errorf("the network is %q, want %q", got, want)
		}
		return err
	}))
	return status
}

func (s networkStatus) expectDistinctPorts(t *testing.T) {
	t.Helper()
	owners := map[string]string{}
	for _, link := range s.Links {
		if link.Kind == "vlan" || link.MemberOf != "" {
			continue
		}
		if owners[link.MAC] != "" {
			t.Errorf("%s and %s share the hardware address %s", owners[link.MAC], link.Name, link.MAC)
		}
		owners[link.MAC] = link.Name
	}
}

func giveToken(t *testing.T, server *vm.Machine) string {
	token := rand.Text()
	server.TokenFile = filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(server.TokenFile, []byte(token), 0o600))
	return token
}

func realFile(t *testing.T, size int) string {
	stream, err := realdata.New(realdata.Options{})
	must(t, err)
	content, path := make([]byte, size), filepath.Join(t.TempDir(), "files.img")
	stream.Fill(content, 0)
	must(t, os.WriteFile(path, content, 0o600))
	return path
}
