package cli

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/machine"
)

// portal gives an array that listens on all its addresses the one by which we reached it.
func (s *Session) portal(listed string) string {
	if host, port, err := net.SplitHostPort(listed); err == nil && host == "" {
		return net.JoinHostPort(s.link.base.Hostname(), port)
	}
	return listed
}

// portalForHost is the portal to put in a host's command: the user's choice, or else the array's.
func (s *Session) portalForHost(listed, chosen string) string {
	host, port, _ := net.SplitHostPort(listed) // the array's own are well formed
	if chosen == "" {
		s.warnOfOtherNetwork(host)
		return s.portal(listed)
	}
	if _, _, err := net.SplitHostPort(chosen); err != nil {
		return net.JoinHostPort(strings.Trim(chosen, "[]"), port)
	}
	return chosen
}

// warnOfOtherNetwork speaks aside, since the output is often another command's argument.
func (s *Session) warnOfOtherNetwork(host string) {
	named, err := netip.ParseAddr(host)
	if err != nil || host == s.link.base.Hostname() {
		return
	}
	network, _ := call[machine.NetworkStatus](s, http.MethodGet, "/network", nil) // only the firmware has one
	if data := network.Addresses(machine.Data); slices.Contains(data, named) {
		fmt.Fprintf(s.aside, "This names %s, which is not the address by which you reach the array. The host needs a route to it.\n"+
			"The addresses that serve data are %v. qemu-options and nvme-connect take another with --portal.\n", named, data)
	}
}
