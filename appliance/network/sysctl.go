package network

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const procSys = "/proc/sys"

// A connection carries one buffer in each round trip. The largest fills 10 Gbit/s over 50 ms, or
// half of that when receiving, where the kernel's bookkeeping takes its share. Buffers grow only as
// a connection needs them, and the kernel holds the sum of all to under a tenth of RAM (tcp_mem).
const (
	bufferShare = 64 // of RAM
	minBuffer   = 8 << 20
	maxBuffer   = 64 << 20

	// The queue of packets that have arrived and are not yet handled has a place for each so much RAM.
	ramPerPacket = 256 << 10
	minBacklog   = 1000
	maxBacklog   = 30000

	// acceptQueue takes every host's logins at once, as after a restart.
	acceptQueue = 8192
)

type sysctl struct {
	name  string
	value any
}

// Tune suits the kernel to long, fast links, on a machine with so many bytes of RAM.
func Tune(ram int64) error { return tune(procSys, ram) }

func tune(root string, ram int64) error {
	buffer := min(max(ram/bufferShare, minBuffer), maxBuffer)
	return setSysctls(root, []sysctl{
		{"net/ipv4/tcp_rmem", fmt.Sprint("4096 131072 ", buffer)},
		{"net/ipv4/tcp_wmem", fmt.Sprint("4096 16384 ", buffer)},
		{"net/core/rmem_max", buffer},
		{"net/core/wmem_max", buffer},
		{"net/ipv4/tcp_slow_start_after_idle", 0}, // storage traffic comes in bursts
		{"net/ipv4/tcp_mtu_probing", 1},           // when a path drops jumbo frames without a word
		{"net/core/somaxconn", acceptQueue},
		{"net/ipv4/tcp_max_syn_backlog", acceptQueue},
		{"net/core/netdev_max_backlog", min(max(ram/ramPerPacket, minBacklog), maxBacklog)},
	})
}

// setPolicy makes the kernel treat an address as its link's, and not the whole machine's.
func (p *pass) setPolicy() {
	p.try(setSysctls(procSys, []sysctl{
		{"net/ipv4/conf/all/arp_ignore", 1},
		{"net/ipv4/conf/all/arp_announce", 2},
		{"net/ipv4/conf/all/promote_secondaries", 1}, // or removing an address takes its subnet's others along
		{"net/ipv4/conf/all/ignore_routes_with_linkdown", 1},
		{"net/ipv6/conf/all/ignore_routes_with_linkdown", 1},
		{"net/ipv6/conf/all/ndisc_notify", 1},
	}), "set how ports answer")
}

func setSysctls(root string, all []sysctl) error {
	var failures []error
	for _, s := range all {
		_, err := setSysctl(root, s.name, fmt.Sprint(s.value))
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

func setSysctl(root, name, value string) (changed bool, _ error) {
	path := filepath.Join(root, name)
	current, err := os.ReadFile(path)
	if err != nil || strings.Join(strings.Fields(string(current)), " ") == value {
		return false, err
	}
	return true, os.WriteFile(path, []byte(value), 0o644)
}
