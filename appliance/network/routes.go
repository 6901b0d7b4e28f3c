package network

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Each link has a routing table of its own, and a rule sends what comes from its addresses there.
// So an answer leaves by the port that was asked, even where several share a subnet, as they do for
// multipath. What that table does not know, and what the machine itself starts, goes by the main one.
const (
	firstTable   = 1000 // plus the link's index
	rulePriority = 1000

	// Of two routes to one network, the lower metric wins: the administrator's in their order, and
	// then those from DHCP.
	firstMetric = 1
	leaseMetric = 10000 // plus the link's index
)

// A hop is a way to a network. Without a gateway, the network is on the link.
type hop struct {
	to  netip.Prefix
	via netip.Addr
}

type route struct {
	hop
	index, table, metric int
}

type rule struct {
	from  netip.Prefix
	table int
}

func (l *link) table() int { return firstTable + l.index() }

func (p *pass) route() {
	routes, rules := p.wantedRoutes()
	p.setRoutes(routes)
	p.setRules(rules)
}

func (p *pass) wantedRoutes() (routes []route, rules []rule) {
	add := func(l *link, h hop, metric int) {
		routes = append(routes, route{h, l.index(), l.table(), metric}, route{h, l.index(), unix.RT_TABLE_MAIN, metric})
	}
	for _, l := range p.links {
		for _, address := range l.addresses {
			routes = appendNew(routes, route{hop{to: address.Masked()}, l.index(), l.table(), firstMetric})
			rules = append(rules, rule{netip.PrefixFrom(address.Addr(), address.Addr().BitLen()), l.table()})
		}
		if l.lease != nil {
			for _, h := range l.lease.hops() {
				add(l, h, leaseMetric+l.index())
			}
		}
	}
	metric := firstMetric
	for _, chosen := range p.settings.Routes {
		via := netip.MustParseAddr(chosen.Via)
		to, _ := parseDestination(chosen.To, via)
		before := metric
		for _, l := range p.links {
			if reaches(l.Name, l.addresses, via) {
				metric++
				add(l, hop{to, via.WithZone("")}, metric)
			}
		}
		if metric == before {
			p.problems = append(p.problems, fmt.Sprintf("there is no route to %s: its gateway %v is on the network of no interface", chosen.To, via))
		}
	}
	return routes, rules
}

func listRoutes(table int) (all []netlink.Route, _ error) {
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		routes, err := dump(func() ([]netlink.Route, error) {
			return netlink.RouteListFiltered(family, &netlink.Route{Table: table}, netlink.RT_FILTER_TABLE)
		})
		if err != nil {
			return nil, err
		}
		all = append(all, routes...)
	}
	return all, nil
}

// setRoutes adds before it removes, so that no packet finds a gap.
func (p *pass) setRoutes(wanted []route) {
	present, err := listRoutes(unix.RT_TABLE_UNSPEC)
	if !p.try(err, "list the routes") {
		return
	}
	held := map[route]bool{}
	var stale []netlink.Route
	for _, r := range present {
		found := route{hop{prefixOf(r.Dst), addrOf(r.Gw)}, r.LinkIndex, r.Table, r.Priority}
		held[found] = true
		if r.Protocol == unix.RTPROT_STATIC && !slices.Contains(wanted, found) || r.Protocol == unix.RTPROT_RA && !p.heedsRouters(r.LinkIndex) {
			r.Flags = 0 // they tell of its state, and the kernel refuses to be told
			stale = append(stale, r)
		}
	}
	for _, r := range wanted {
		if !held[r] {
			p.try(netlink.RouteReplace(r.message()), "add the route to %v", r.to)
		}
	}
	for _, r := range stale {
		if err := netlink.RouteDel(&r); !errors.Is(err, unix.ESRCH) { // else a new one took its place
			p.try(err, "remove the route to %v", r.Dst)
		}
	}
}

func (p *pass) heedsRouters(index int) bool {
	return slices.ContainsFunc(p.links, func(l *link) bool { return l.index() == index && l.DHCP })
}

func (r route) message() *netlink.Route {
	m := &netlink.Route{
		Dst: ipNetOf(r.to), Gw: r.via.AsSlice(), LinkIndex: r.index, Table: r.table, Priority: r.metric, Protocol: unix.RTPROT_STATIC,
	}
	if !r.via.IsValid() {
		m.Scope = netlink.SCOPE_LINK
	} else if r.via.Is4() {
		m.SetFlag(netlink.FLAG_ONLINK) // a lease's router may be outside its subnet
	}
	return m
}

func (p *pass) setRules(wanted []rule) {
	var held []rule
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		present, err := dump(func() ([]netlink.Rule, error) { return netlink.RuleList(family) })
		if !p.try(err, "list the routing rules") {
			return
		}
		for _, r := range present {
			if r.Priority == rulePriority {
				held = append(held, rule{prefixOf(r.Src), r.Table})
			}
		}
	}
	for _, r := range wanted {
		if !slices.Contains(held, r) {
			p.try(netlink.RuleAdd(r.message()), "route the answers from %v", r.from.Addr())
		}
	}
	for _, r := range held {
		if !slices.Contains(wanted, r) {
			p.try(netlink.RuleDel(r.message()), "remove the routing rule for %v", r.from.Addr())
		}
	}
}

func (r rule) message() *netlink.Rule {
	m := netlink.NewRule()
	m.Priority, m.Src, m.Table = rulePriority, ipNetOf(r.from), r.table
	return m
}
