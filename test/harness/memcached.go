package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// Cache is the answer to GET /caches/{name}.
type Cache struct {
	Listen          string `json:"listen"`
	State           string `json:"state"`
	Items           int64  `json:"items"`
	UsedBytes       int64  `json:"used_bytes"`
	MemoryBytes     int64  `json:"memory_bytes"`
	Evictions       int64  `json:"evictions"`
	DirectTransfers int64  `json:"direct_transfers"`
}

// CreateCache makes a cache on a free port of loopback, and returns its address.
func (c *Client) CreateCache(ctx context.Context, name string, size int64, durable bool) (string, error) {
	var cache Cache
	err := c.Do(ctx, http.MethodPost, "/caches", Object{"name": name, "size": size, "durable": durable, "listen": "127.0.0.1:0"}, &cache)
	return cache.Listen, err
}

// Cache returns a cache's figures.
func (c *Client) Cache(ctx context.Context, name string) (Cache, error) {
	var cache Cache
	err := c.Do(ctx, http.MethodGet, "/caches/"+name, nil, &cache)
	return cache, err
}

// A Memcached is the real thing, on a port of loopback.
type Memcached struct {
	Address string
	command *exec.Cmd
}

// MemcachedPath is where `make` unpacks it.
func MemcachedPath() string {
	root, _ := Root() // the path is then not found
	return filepath.Join(root, "build/memcached/usr/bin/memcached")
}

// ExporterPath is where `make` builds Prometheus's exporter for memcached.
func ExporterPath() string {
	root, _ := Root() // the path is then not found
	return filepath.Join(root, "build/exporter/memcached_exporter")
}

// StartMemcached waits until it listens. The caller must Stop it.
func StartMemcached(ctx context.Context, args ...string) (*Memcached, error) {
	dir, err := os.MkdirTemp("", "memcached")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	// Given port -1, it takes a free one and writes that in a file. The user counts only if we are root.
	m := &Memcached{command: exec.Command(MemcachedPath(), append([]string{"-l", "127.0.0.1", "-p", "-1", "-U", "0", "-u", "root"}, args...)...)}
	libraries, _ := filepath.Glob(filepath.Join(MemcachedPath(), "../../lib/*-linux-gnu"))
	portFile := filepath.Join(dir, "port")
	var log bytes.Buffer
	m.command.Env = append(os.Environ(), "MEMCACHED_PORT_FILENAME="+portFile, "LD_LIBRARY_PATH="+strings.Join(libraries, ":"))
	m.command.Stderr, m.command.SysProcAttr = &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := m.command.Start(); err != nil {
		return nil, fmt.Errorf("%w (`make build/memcached` fetches it)", err)
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	if err := Eventually(ctx, func() error {
		text, err := os.ReadFile(portFile)
		var port string
		_, scanErr := fmt.Sscanf(string(text), "TCP INET: %s", &port)
		m.Address = net.JoinHostPort("127.0.0.1", port)
		return errors.Join(err, scanErr)
	}); err != nil {
		m.Stop()
		return nil, fmt.Errorf("memcached did not start: %w\n%s", err, &log)
	}
	return m, nil
}

// PID returns the id of its process.
func (m *Memcached) PID() int { return m.command.Process.Pid }

// Stop kills it.
func (m *Memcached) Stop() {
	_ = m.command.Process.Kill()
	_ = m.command.Wait()
}
