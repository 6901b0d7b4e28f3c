package node

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/test/golden"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// onTrial is a firmware on trial, over drives of format 1.
func onTrial(t *testing.T) (config Config, paths []string, confirm func()) {
	paths, err := golden.Unpack(t.TempDir())
	must(t, err)
	confirmed := make(chan struct{})
	config = likeFirmware(t)
	config.Token, config.Confirmed = "given", confirmed
	config.Drives = func() ([]string, error) { return paths, nil }
	return config, paths, func() { close(confirmed) }
}

func expectToWait(t *testing.T, c *harness.Client, route string, body harness.Object) {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	err := c.Do(t.Context(), method, path, body, nil)
	if harness.StatusOf(err) != http.StatusServiceUnavailable || !strings.Contains(err.Error(), "on trial") {
		t.Errorf("%s: %v", route, err)
	}
}

func connectNVMe(n *Node) error {
	host, err := nvmehost.Connect(nvmehost.Target{Address: n.NVMeAddr().String(), Subsystem: n.Status().NQN, Host: harness.HostNQN}, nvmehost.Options{}, 1)
	if err == nil {
		host.Close()
	}
	return err
}

func TestATrialWritesNothingToFormat1AndServesNobody(t *testing.T) {
	config, paths, _ := onTrial(t)
	before := harness.LastWritten(t, paths...)
	running(t, config, func(n *Node, c *harness.Client) {
		if s := n.Status(); s.State != "healthy" || !strings.Contains(s.Reason, "on trial") {
			t.Errorf("the array is %s: %q", s.State, s.Reason)
		}
		if !slices.ContainsFunc(n.Alerts(), func(a alert.Alert) bool { return a.Kind == "format_held" }) {
			t.Errorf("the alerts are %v", n.Alerts())
		}
		must(t, c.Do(t.Context(), http.MethodPost, "/login", harness.Object{"name": "ann", "password": "a golden password"}, nil))
		for route, body := range map[string]harness.Object{
			"POST /volumes": {"name": "new", "size": 1 << 20}, "DELETE /volumes/clone": nil, "PATCH /settings": {"write_policy": "sync"},
			"POST /users": {"name": "bob", "password": "another password", "role": "administrator"}, "POST /array/scrub": nil,
			"POST /array/collect": nil, "POST /drives": {"path": paths[0]}, "DELETE /drives/bay1": nil,
		} {
			expectToWait(t, c, route, body)
		}
		if err := c.Do(t.Context(), http.MethodGet, "/volumes/new", nil, nil); harness.StatusOf(err) != http.StatusNotFound {
			t.Errorf("the volume that was refused: %v", err)
		}
		for _, port := range []net.Addr{n.ISCSIAddr(), n.NVMeAddr()} {
			connection, err := net.Dial("tcp", port.String())
			must(t, err)
			must(t, connection.SetDeadline(time.Now().Add(time.Minute)))
			if _, err := connection.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
				t.Errorf("%v does not hang up: %v", port, err)
			}
			connection.Close()
		}
		if state := cacheState(t, c); state != "opening" {
			t.Errorf("the cache is %s", state)
		}
	})
	if harness.LastWritten(t, paths...) != before {
		t.Error("a drive was written to")
	}
}

func cacheState(t *testing.T, c *harness.Client) string {
	var cache struct{ State string }
	must(t, c.Do(t.Context(), http.MethodGet, "/caches/web", nil, &cache))
	return cache.State
}

// The golden array has no certificate, so start-up has one to save.
func TestAConfirmationRaisesTheFormatAndSavesWhatWaited(t *testing.T) {
	config, _, confirm := onTrial(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var fingerprint string
	running(t, config, func(n *Node, c *harness.Client) {
		fingerprint = n.Fingerprint()
		confirm()
		must(t, harness.Eventually(ctx, func() error { return connectNVMe(n) }))
		must(t, c.Do(t.Context(), http.MethodPost, "/volumes", harness.Object{"name": "new", "size": 1 << 20}, nil))
		must(t, harness.Eventually(ctx, func() error {
			if cacheState(t, c) == "opening" {
				return errors.New("the cache has not been started")
			}
			return nil
		}))
	})
	config.Confirmed = make(chan struct{}) // the next update's trial finds format 2
	running(t, config, func(n *Node, c *harness.Client) {
		if n.Fingerprint() != fingerprint || n.Status().Reason != "" {
			t.Errorf("the fingerprint was %s and is %s, and the status %+v", fingerprint, n.Fingerprint(), n.Status())
		}
		must(t, connectNVMe(n))
		must(t, c.Do(t.Context(), http.MethodDelete, "/volumes/new", nil, nil))
	})
}

func TestATrialMakesNoArray(t *testing.T) {
	config, confirmed := likeFirmware(t), make(chan struct{})
	config.Token, config.Confirmed = "given", confirmed
	running(t, config, func(_ *Node, c *harness.Client) {
		expectToWait(t, c, "POST /array", nil)
		close(confirmed)
		must(t, c.Do(t.Context(), http.MethodPost, "/array", nil, nil))
	})
}

func TestALateDriveStartsATrialsControllerAgain(t *testing.T) {
	config, paths, _ := onTrial(t)
	must(t, os.Rename(paths[2], paths[2]+".late"))
	running(t, config, func(n *Node, _ *harness.Client) {
		if state := n.Status().State; state != "degraded" {
			t.Errorf("the array is %s", state)
		}
		must(t, os.Rename(paths[2]+".late", paths[2]))
		select {
		case <-n.Outdated():
		case <-time.After(time.Minute):
			t.Error("the array stays degraded, and the trial would fail")
		}
	})
	running(t, config, func(n *Node, _ *harness.Client) {
		if state := n.Status().State; state != "healthy" {
			t.Errorf("with the late drive, the array is %s", state)
		}
	})
}
