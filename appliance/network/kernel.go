package network

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/controller/machine"
)

const (
	// settleTime gathers a burst of the kernel's events into one pass.
	settleTime = 50 * time.Millisecond
	// A step that fails may itself cause events, so after a fault only time brings the next pass.
	retryAfter = 3 * time.Second
	// recheckAfter catches what no event tells of, such as the end of a lease on a dead link.
	recheckAfter = 30 * time.Second
	// dumpTries bounds the readings of a table that keeps changing meanwhile.
	dumpTries = 5
)

// A kernel keeps Linux's links, addresses and routes true to the settings.
//
// One goroutine makes every change, in passes. A pass reads what is there, works out what should be
// from the settings, the ports and the leases, and changes the difference. It remembers nothing of
// what earlier passes did. So a boot, a change, an undo, a new lease, a card plugged in and a new
// controller are all one case, and what is already right is never touched. The alternative, a log
// of steps to take back, fails just when it is needed: after a step went wrong, or a crash.
type kernel struct {
	log    *slog.Logger
	leases *leases
	clock  *clock
	wake   signal

	settings atomic.Pointer[machine.NetworkSettings]
	roles    atomic.Pointer[map[netip.Addr][]machine.Role]
	outcome  atomic.Pointer[outcome]

	// These are the goroutine's own.
	clients   map[clientKey]context.CancelFunc
	announced map[binding]bool
}

// An outcome is what the last pass has to tell.
type outcome struct {
	plan
	dns []string
}

// A pass is one reconciliation. A step that fails is noted, and the others go on.
type pass struct {
	outcome
	settings machine.NetworkSettings
	links    []*link
	faulted  bool
}

// A link is a planned interface that exists.
type link struct {
	machine.Interface
	device    netlink.Link
	lease     *lease         // nil without one
	addresses []netip.Prefix // all that it has, but for link-local IPv6
}

func (l *link) index() int { return l.device.Attrs().Index }

// try notes err as the reason why something cannot be done, and reports whether there was none.
func (p *pass) try(err error, format string, args ...any) bool {
	if err != nil {
		p.faulted = true
		p.problems = appendNew(p.problems, fmt.Sprintf("cannot %s: %v", fmt.Sprintf(format, args...), err))
	}
	return err == nil
}

// A signal wakes a goroutine, once for any number of raisings.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func newKernel(config Config, adjustClock func(time.Duration) error) *kernel {
	k := &kernel{log: config.Log, clock: newClock(adjustClock, config.Log), wake: newSignal(), clients: map[clientKey]context.CancelFunc{}}
	k.leases = &leases{dir: config.RunDir, changed: k.wake, byName: map[string]*lease{}}
	k.roles.Store(&map[netip.Addr][]machine.Role{})
	k.outcome.Store(&outcome{})
	return k
}

func (k *kernel) follow(settings machine.NetworkSettings) {
	k.settings.Store(&settings)
	k.wake.raise()
}

func (k *kernel) serves(local netip.Addr, role machine.Role) bool {
	return slices.Contains((*k.roles.Load())[local], role)
}

// start returns after the first pass.
func (k *kernel) start(ctx context.Context) error {
	events, err := watchKernel(ctx)
	if err != nil {
		return fmt.Errorf("watch the network's ports: %w", err)
	}
	faulted := k.reconcile(ctx)
	go k.clock.run(ctx)
	go func() {
		for k.await(ctx, events, faulted) {
			faulted = k.reconcile(ctx)
		}
	}()
	return nil
}

// await reports whether there is to be another pass.
func (k *kernel) await(ctx context.Context, events signal, faulted bool) bool {
	pause := recheckAfter
	if faulted {
		events, pause = nil, retryAfter
	}
	select {
	case <-ctx.Done():
	case <-k.wake:
	case <-events:
		time.Sleep(settleTime)
	case <-time.After(pause):
	}
	return ctx.Err() == nil
}

func (k *kernel) reconcile(ctx context.Context) (faulted bool) {
	p := &pass{settings: *k.settings.Load()}
	p.setPolicy()
	if p.shapeLinks() {
		k.tendLeases(ctx, p)
		if k.assignAddresses(p) {
			p.route()
			k.announce(p)
		}
		p.nameHost()
		p.nameResolvers()
		k.clock.follow(p.chosenOrOffered(p.settings.NTP, maxNTP, (*lease).timeServers))
	} else {
		p.interfaces, p.dns = k.outcome.Load().interfaces, k.outcome.Load().dns
	}
	before := k.outcome.Swap(&p.outcome)
	for _, problem := range p.problems {
		if !slices.Contains(before.problems, problem) {
			k.log.Warn("the network is not as it was set", "problem", problem)
		}
	}
	return p.faulted
}

// watchKernel signals that links or addresses have changed. It does not say how, so events that
// are lost to a full socket do no harm.
func watchKernel(ctx context.Context) (signal, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, socket.Close)
	events := newSignal()
	go func() {
		for ctx.Err() == nil {
			if _, _, err := socket.Receive(); err != nil {
				time.Sleep(settleTime)
			}
			events.raise()
		}
	}()
	return events, nil
}

// dump reads one of the kernel's tables, and again if it changed meanwhile.
func dump[T any](list func() ([]T, error)) (all []T, err error) {
	for range dumpTries {
		if all, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return all, err
}
