package network

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/machine"
)

// Each function here takes one value as a person might type it, and returns its one spelling.

const (
	maxHostname = 64 // the kernel's limit
	maxDomain   = 253

	activeBackup = "active-backup"
	lacp         = "802.3ad"
	balanceXOR   = "balance-xor"
)

var (
	linkName   = regexp.MustCompile(`^[a-z][a-z0-9_.-]{0,14}$`)
	domainName = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)
	numeric    = regexp.MustCompile(`^[0-9.]+$`)
)

func fold(typed string) string { return strings.ToLower(strings.TrimSpace(typed)) }

func tidyName(typed string) (string, error) {
	name := fold(typed)
	if !linkName.MatchString(name) {
		return "", fmt.Errorf("%.80q is not an interface's name: a letter, then at most 14 letters, digits, dots, hyphens or underscores", typed)
	}
	if slices.Contains([]string{"lo", "all", "default", "bonding_masters"}, name) {
		return "", fmt.Errorf("the kernel keeps the name %q for itself", name)
	}
	return name, nil
}

func tidyDomain(typed string) (string, error) {
	name := strings.TrimSuffix(fold(typed), ".")
	if len(name) > maxDomain || !domainName.MatchString(name) || numeric.MatchString(name) {
		return "", fmt.Errorf("%.80q is not a host's name: letters, digits and hyphens, with dots between its parts", typed)
	}
	return name, nil
}

func tidyHostname(typed string) (string, error) {
	if fold(typed) == "" {
		return "", nil
	}
	name, err := tidyDomain(typed)
	if len(name) > maxHostname {
		return "", fmt.Errorf("a host name has at most %d characters", maxHostname)
	}
	return name, err
}

func parseIP(typed string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(strings.Trim(fold(typed), "[]"))
	if err != nil {
		return netip.Addr{}, fmt.Errorf("%.80q is not an IP address", typed)
	}
	return ip.Unmap(), nil
}

// isHost reports whether an address can be some machine's on a network.
func isHost(ip netip.Addr) bool {
	if ip.Is4() && (ip.As4()[0] == 0 || ip.As4()[0] >= 240) {
		return false
	}
	return ip.Zone() == "" && (ip.IsGlobalUnicast() || ip.Is4() && ip.IsLinkLocalUnicast())
}

func tidyServer(typed string) (string, error) {
	ip, err := parseIP(typed)
	if err == nil && !isHost(ip) {
		err = fmt.Errorf("%.80q cannot be a server's address", typed)
	}
	return ip.String(), err
}

func tidyTimeServer(typed string) (string, error) {
	if _, err := parseIP(typed); err == nil {
		return tidyServer(typed)
	}
	name, err := tidyDomain(typed)
	if err != nil {
		return "", fmt.Errorf("%.80q is neither an IP address nor a host's name", typed)
	}
	return name, nil
}

var errNoLength = errors.New("lacks the length of its prefix, as in 192.0.2.7/24 or 2001:db8::7/64")

// parsePrefix takes a length or a netmask, after a slash or a space.
func parsePrefix(typed string) (netip.Prefix, error) {
	unreadable := fmt.Errorf("%.80q is not an address and the length of its prefix, such as 192.0.2.7/24", typed)
	parts := strings.Fields(strings.Replace(typed, "/", " ", 1))
	if len(parts) == 0 || len(parts) > 2 {
		return netip.Prefix{}, unreadable
	}
	ip, err := parseIP(parts[0])
	if err != nil || ip.Zone() != "" {
		return netip.Prefix{}, unreadable
	}
	if len(parts) == 1 {
		return netip.PrefixFrom(ip, ip.BitLen()), fmt.Errorf("%v %w", ip, errNoLength)
	}
	if mask, err := netip.ParseAddr(parts[1]); err == nil {
		if ones, bits := net.IPMask(mask.AsSlice()).Size(); bits == ip.BitLen() {
			return netip.PrefixFrom(ip, ones), nil
		}
	}
	prefix, err := netip.ParsePrefix(ip.String() + "/" + parts[1])
	if err != nil {
		return netip.Prefix{}, unreadable
	}
	return prefix, nil
}

func tidyAddress(typed string) (string, error) {
	address, err := parsePrefix(typed)
	switch {
	case err != nil:
		return "", err
	case !isHost(address.Addr()) || address.Bits() == 0:
		return "", fmt.Errorf("%v cannot be an interface's address", address)
	case address.Addr().Is4() && address.Bits() < 31 && (address == address.Masked() || !address.Contains(address.Addr().Next())):
		return "", fmt.Errorf("%v is the first or last address of its network, which no host may have", address)
	}
	return address.String(), nil
}

// parseGateway lets a link-local address through, if it says on which interface.
func parseGateway(typed string) (netip.Addr, error) {
	ip, err := parseIP(typed)
	if err != nil {
		return ip, err
	}
	if ip.Is6() && ip.IsLinkLocalUnicast() {
		if !linkName.MatchString(ip.Zone()) {
			return ip, fmt.Errorf("a link-local gateway needs its interface, as in %v%%enp0s3", ip.WithZone(""))
		}
	} else if !isHost(ip) {
		return ip, fmt.Errorf("%.80q cannot be a gateway's address", typed)
	}
	return ip, nil
}

// parseDestination takes a lone address as a network of one.
func parseDestination(typed string, gateway netip.Addr) (netip.Prefix, error) {
	if fold(typed) == machine.DefaultRoute {
		return everything(gateway), nil
	}
	to, err := parsePrefix(typed)
	if err != nil && !errors.Is(err, errNoLength) {
		return to, fmt.Errorf("%.80q is neither a network, such as 198.51.100.0/24, nor %q", typed, machine.DefaultRoute)
	}
	if to.Addr().Is4() != gateway.Is4() {
		return to, fmt.Errorf("%v and its gateway %v must both be IPv4, or both IPv6", to, gateway)
	}
	return to.Masked(), nil
}

// everything is the network that holds all addresses of ip's family.
func everything(ip netip.Addr) netip.Prefix { return netip.PrefixFrom(ip, 0).Masked() }

func spellRoute(to netip.Prefix, via netip.Addr) machine.Route {
	if to.Bits() == 0 {
		return machine.Route{To: machine.DefaultRoute, Via: via.String()}
	}
	return machine.Route{To: to.String(), Via: via.String()}
}

func tidyRole(typed string) (string, error) {
	switch role := fold(typed); role {
	case string(machine.Data), string(machine.Management):
		return role, nil
	case "mgmt":
		return string(machine.Management), nil
	}
	return "", fmt.Errorf("an interface serves %s or %s, not %.80q", machine.Data, machine.Management, typed)
}

func tidyMode(typed string) (string, error) {
	switch strings.ReplaceAll(fold(typed), "_", "-") {
	case "", activeBackup:
		return activeBackup, nil
	case lacp, "lacp":
		return lacp, nil
	case balanceXOR, "xor":
		return balanceXOR, nil
	}
	return "", fmt.Errorf("a bond's mode is %s, %s or %s, not %.80q", activeBackup, lacp, balanceXOR, typed)
}
