package memcached

import (
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestPythonsClients(t *testing.T) {
	const python = "/usr/bin/python3" // which has Debian's packages
	if testing.Short() {
		t.Skip("slow")
	}
	harness.Require(t, python)
	host, port, _ := net.SplitHostPort(newRig(t, rigOptions{}).address)
	if printed, err := harness.Run(t.Context(), python, "testdata/clients.py", host, port); err != nil || printed != "done\n" {
		t.Fatal(printed, err)
	}
}

func TestToolsListTheKeys(t *testing.T) {
	tool := filepath.Join(harness.MemcachedPath(), "../../share/memcached/scripts/memcached-tool")
	harness.Require(t, tool, "memcdump")
	r, text := newRig(t, rigOptions{}), realText(t, 2000)
	c, keys := r.dial(), []string{"100%+/&=?"}
	for n := range 2000 {
		keys = append(keys, fmt.Sprint("key", n))
	}
	for n, key := range keys {
		c.expect(setCommand(key, text[:n]), "STORED")
	}
	c.expect("set expired 0 -1 1\r\nx", "STORED")
	run := func(tool string, args ...string) string {
		printed, err := harness.Run(t.Context(), tool, args...)
		must(t, err)
		return printed
	}
	if listed := strings.Fields(run("memcdump", "--servers", r.address)); !slices.Equal(slices.Sorted(slices.Values(listed)), slices.Sorted(slices.Values(keys))) {
		t.Errorf("memcdump lists %d keys of %d: %.200q", len(listed), len(keys), slices.Sorted(slices.Values(listed))[:3])
	}
	if listed := strings.Count(run(tool, r.address, "keys"), "key="); listed != len(keys) {
		t.Errorf("memcached-tool lists %d keys of %d", listed, len(keys))
	}
	dump := run(tool, r.address, "dump")
	for n, key := range keys {
		if !strings.Contains(dump, fmt.Sprintf("add %s 0 0 %d\r\n%s\r\n", key, n, text[:n])) {
			t.Fatalf("the dump lacks %s", key)
		}
	}
	if shown := run(tool, r.address, "display"); !strings.Contains(shown, fmt.Sprint(" ", len(keys), " ")) || strings.Contains(shown, "uninitialized") {
		t.Error(shown)
	}
}

func TestListings(t *testing.T) {
	c := newRig(t, rigOptions{}).dial()
	c.expect("ms YSBi 1 b F7 E9 T4000000000\r\nx", "HD")
	c.expect("lru_crawler mgdump hash", "mg YSBi b\r\nEN")
	c.expect("lru_crawler metadump 2,3", "END")
	c.expect("lru_crawler metadump 64", "BADCLASS invalid class id")
	c.send("lru_crawler metadump 1\r\n")
	if line := c.line() + c.line(); !regexp.MustCompile(`^key=a%20b exp=4000000000 la=\d{10} cas=9 fetch=no cls=1 size=\d+ flags=7\nEND$`).MatchString(line) {
		t.Errorf("%q", line)
	}
	c.expect(setCommand("k", "value"), "STORED")
	c.expect("stats cachedump 1 5", "ITEM k [5 b; 0 s]\r\nEND")
	c.expect("stats cachedump 64 0", "CLIENT_ERROR Illegal slab id")
}

// exported returns the names of the metrics that Prometheus's exporter makes of a server, after a little use.
func exported(t *testing.T, address string) map[string]string {
	c := dial(t, address)
	c.expect(setCommand("k", "v"), "STORED")
	c.expect("get k missing", valueReply("k", "v"))

	// It takes its socket as from systemd, so that no port need be guessed.
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	socket, err := listener.(*net.TCPListener).File()
	must(t, err)
	defer socket.Close()
	exporter := exec.Command("sh", "-c", `LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" --web.systemd-socket --memcached.timeout=1m --memcached.address="$1"`, harness.ExporterPath(), address)
	exporter.ExtraFiles = append(exporter.ExtraFiles, socket)
	must(t, exporter.Start())
	defer func() { _, _ = exporter.Process.Kill(), exporter.Wait() }()

	answer, err := (&http.Client{Timeout: patience}).Get("http://" + listener.Addr().String() + "/metrics")
	must(t, err)
	defer answer.Body.Close()
	page, err := io.ReadAll(answer.Body)
	must(t, err)
	metrics := map[string]string{}
	for _, m := range regexp.MustCompile(`(?m)^(memcached_\w+).* (\S+)$`).FindAllStringSubmatch(string(page), -1) {
		metrics[m[1]] = m[2]
	}
	return metrics
}

func TestPrometheussExporterFindsAllThatItDoesInMemcached(t *testing.T) {
	if testing.Short() {
		t.Skip("the exporter is slow to build")
	}
	harness.Require(t, harness.MemcachedPath(), harness.ExporterPath())
	peer, err := harness.StartMemcached(t.Context())
	must(t, err)
	defer peer.Stop()
	ours, theirs := exported(t, newRig(t, rigOptions{}).address), exported(t, peer.Address)
	if len(theirs) < 70 || ours["memcached_up"] != "1" || ours["memcached_current_items"] != "1" {
		t.Fatal(ours, theirs)
	}
	if maps.DeleteFunc(theirs, func(name, _ string) bool { return ours[name] != "" }); len(theirs) > 0 {
		t.Errorf("these are missing: %v", theirs)
	}
}
