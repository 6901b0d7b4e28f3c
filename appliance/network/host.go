package network

import (
	"cmp"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	defaultHostname = "basalt"
	resolvConf      = file("/etc/resolv.conf")
)

func (p *pass) nameHost() {
	name := cmp.Or(p.settings.Hostname, defaultHostname)
	if current, _ := os.Hostname(); current != name {
		p.try(unix.Sethostname([]byte(name)), "set the host name")
	}
}

func (p *pass) nameResolvers() {
	p.dns = p.chosenOrOffered(p.settings.DNS, maxDNS, (*lease).nameServers)
	var text strings.Builder
	for _, server := range p.dns {
		text.WriteString("nameserver " + server + "\n")
	}
	if domains := p.chosenOrOffered(nil, maxDomains, (*lease).domains); len(domains) > 0 {
		text.WriteString("search " + strings.Join(domains, " ") + "\n")
	}
	if current, _ := resolvConf.Load(); string(current) != text.String() {
		p.try(resolvConf.Save([]byte(text.String())), "set the name servers")
	}
}

// chosenOrOffered is the administrator's list, or if that is empty the first of what the leases offer.
func (p *pass) chosenOrOffered(chosen []string, limit int, offer func(*lease) []string) []string {
	if len(chosen) > 0 {
		return slices.Clone(chosen)
	}
	var offered []string
	for _, l := range p.links {
		if l.lease != nil {
			offered = appendNew(offered, offer(l.lease)...)
		}
	}
	return offered[:min(len(offered), limit)]
}
