// Package network gives the machine its addresses, its routes, its name and its time.
//
// Settings are tidied (typed.go, settings.go), tried and stored (network.go), fitted to the
// machine's ports (plan.go), and then kept true in the kernel (kernel.go).
package network

import (
	"context"
	"log/slog"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	grace = machine.ChangeDelay
	// saveAgainAfter is the pause before a store that failed is tried again.
	saveAgainAfter = time.Minute
)

// Config is where a Network finds things.
type Config struct {
	Medium machine.Store // nil without a boot medium
	// RunDir is in memory. What is kept there outlives the controller, and not the boot.
	RunDir string
	Log    *slog.Logger
}

// wiring is the part of the machine that settings act on.
type wiring interface {
	// follow returns at once, and keeps to the settings from then on.
	follow(machine.NetworkSettings)
	ports() ([]string, error)
	// observe fills in all but the settings and their deadline.
	observe() (machine.NetworkStatus, error)
	serves(netip.Addr, machine.Role) bool
}

// A Network decides which settings are in force: those on trial if there are any, or else the
// confirmed ones.
//
// A trial exists only in this process's memory, so whatever ends the process undoes it. The
// confirmed record is in up to three places. The medium's brings the network up before the array
// is, the array's goes with the drives to another server, and the one in memory lets a new
// controller carry on where there is no medium.
type Network struct {
	ctx    context.Context
	log    *slog.Logger
	wiring wiring
	// shown is for Status, which must not wait for a slow store.
	shown atomic.Pointer[summary]

	mu                    sync.Mutex
	confirmed             record
	confirmedHere         bool   // so it is later than any record that turns up
	trial                 *trial // nil if there is none
	memory, medium, array replica
	enact, saveAgain      *time.Timer
}

type trial struct {
	settings machine.NetworkSettings
	deadline time.Time
}

type summary struct {
	trial
	problems []string
}

// Start puts the stored settings into force, and keeps them so until ctx ends. It waits for no
// lease: servers listen on all addresses, those yet to come too. Everything stays as it is when ctx
// ends, so that the next controller finds nothing to change.
func Start(ctx context.Context, config Config) (*Network, error) {
	return start(ctx, config, adjustSystemClock)
}

func start(ctx context.Context, config Config, adjustClock func(time.Duration) error) (*Network, error) {
	k := newKernel(config, adjustClock)
	n := newNetwork(ctx, config, k)
	if err := k.start(ctx); err != nil {
		return nil, err
	}
	return n, nil
}

func newNetwork(ctx context.Context, config Config, w wiring) *Network {
	n := &Network{ctx: ctx, log: config.Log, wiring: w}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.memory = readReplica("in memory", file(filepath.Join(config.RunDir, "settings")))
	n.medium = readReplica("on the boot medium", config.Medium)
	n.consider(&n.memory)
	n.consider(&n.medium)
	n.follow()
	n.save()
	return n
}

// Status implements [machine.Network].
func (n *Network) Status() (machine.NetworkStatus, error) {
	shown := n.shown.Load()
	status, err := n.wiring.observe()
	if err != nil {
		return status, err
	}
	status.Problems = append(status.Problems, shown.problems...)
	if !shown.deadline.IsZero() {
		// The clock may have been stepped since the change.
		status.UndoAt = time.Now().Add(time.Until(shown.deadline)).Round(time.Second).UTC()
	}
	status.Settings, err = tidy(shown.settings) // for a copy that the caller may edit
	return status, err
}

// Change implements [machine.Network].
func (n *Network) Change(typed machine.NetworkSettings) (machine.NetworkStatus, error) {
	settings, err := tidy(typed)
	if err != nil {
		return machine.NetworkStatus{}, err
	}
	ports, err := n.wiring.ports()
	if err != nil {
		return machine.NetworkStatus{}, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := checkFit(settings, n.inForce().settings, ports); err != nil {
		return machine.NetworkStatus{}, err
	}
	this := &trial{settings: settings, deadline: time.Now().Add(machine.ConfirmWithin)}
	n.trial = this
	n.after(machine.ConfirmWithin, func() {
		if n.trial == this {
			n.log.Warn("undoing a change of the network that was not confirmed")
			n.trial = nil
			n.follow()
			n.show()
		}
	})
	n.log.Info("trying new network settings", "confirm_within", machine.ConfirmWithin)
	return n.followSoon()
}

var errNoTrial = &refusal.Error{
	Cause: refusal.Conflict, Message: "no change of the network is waiting; one that is not confirmed within a minute is undone",
}

// Confirm implements [machine.Network]. The settings stay even if no store takes them, or a machine
// with failing drives could not be given an address at which to be mended.
func (n *Network) Confirm() (machine.NetworkStatus, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.trial == nil {
		return machine.NetworkStatus{}, errNoTrial
	}
	n.confirmed, n.confirmedHere, n.trial = n.confirmed.next(n.trial.settings), true, nil
	n.memory.unread, n.medium.unread, n.array.unread = nil, nil, nil
	n.log.Info("the network settings are confirmed")
	n.save()
	if !n.durable() && (n.medium.store != nil || n.array.store != nil) {
		return machine.NetworkStatus{}, &refusal.Error{
			Cause: refusal.Unavailable, Message: "confirmed, but " + strings.Join(n.shown.Load().problems, "; "),
		}
	}
	return n.Status()
}

// Undo implements [machine.Network].
func (n *Network) Undo() (machine.NetworkStatus, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.trial == nil {
		return machine.NetworkStatus{}, errNoTrial
	}
	n.trial = nil
	n.log.Info("undoing a change of the network")
	return n.followSoon()
}

// Serves implements [machine.Network].
func (n *Network) Serves(local netip.Addr, role machine.Role) bool {
	return local.IsLoopback() || n.wiring.serves(local.Unmap(), role)
}

// Attach implements [machine.Network].
func (n *Network) Attach(array machine.Store) {
	found := readReplica("on the array", array)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.array = found
	if n.consider(&n.array) && n.trial == nil {
		n.log.Info("taking the network settings from the array")
		n.follow()
	}
	n.save()
}

// consider takes a replica's record if it is the latest so far.
func (n *Network) consider(r *replica) (taken bool) {
	switch {
	case r.unread != nil:
		n.log.Error("skipping stored network settings", "place", r.place, "error", r.unread)
	case r.holds.Generation < n.confirmed.Generation || r.has(n.confirmed):
	case n.confirmedHere:
		n.confirmed = r.holds.next(n.confirmed.Settings)
	default:
		n.confirmed, taken = r.holds, true
	}
	return taken
}

// save brings every replica up to date, and keeps trying those that fail.
func (n *Network) save() {
	n.show()
	stop(n.saveAgain)
	failed := false
	for _, r := range n.replicas() {
		before := r.unsaved
		if r.update(n.confirmed); r.unsaved != nil && before == nil {
			n.log.Error("cannot store the network settings; still trying", "place", r.place, "error", r.unsaved)
		}
		failed = failed || r.unsaved != nil
	}
	if failed {
		n.saveAgain = n.after(saveAgainAfter, n.save)
	}
	n.show()
}

func (n *Network) replicas() []*replica { return []*replica{&n.memory, &n.medium, &n.array} }

func (n *Network) durable() bool { return n.medium.has(n.confirmed) || n.array.has(n.confirmed) }

func (n *Network) inForce() trial {
	if n.trial != nil {
		return *n.trial
	}
	return trial{settings: n.confirmed.Settings}
}

func (n *Network) follow() { n.wiring.follow(n.inForce().settings) }

func (n *Network) followSoon() (machine.NetworkStatus, error) {
	stop(n.enact)
	n.enact = n.after(grace, n.follow)
	n.show()
	return n.Status()
}

func (n *Network) show() {
	s := &summary{trial: n.inForce()}
	for _, r := range n.replicas() {
		if problem := r.problem(); problem != "" {
			s.problems = append(s.problems, problem)
		}
	}
	if !n.durable() {
		s.problems = append(s.problems, "until a boot medium or the array holds the settings, a reboot loses them")
	}
	n.shown.Store(s)
}

// after runs f with the lock held, unless the network has stopped by then.
func (n *Network) after(pause time.Duration, f func()) *time.Timer {
	return time.AfterFunc(pause, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.ctx.Err() == nil {
			f()
		}
	})
}

func stop(timer *time.Timer) {
	if timer != nil {
		timer.Stop()
	}
}
