package access

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// maxInitiators has room for every host's names, and for a thousand that no longer have a host.
	maxInitiators = MaxHosts*MaxHostNames + 1024
	// maxLostPorts are remembered for each initiator, which is as many sessions as it may have.
	maxLostPorts = 64
	// lostPortPatience is how long a logout does not speak for a path that was cut off. Without a
	// limit, one that never returns under its old ISID would keep its initiator's LUNs stale for good.
	lostPortPatience = 10 * time.Minute
)

// An initiatorState is kept for each iSCSI initiator that may still have disks of this array, and believe
// what it was told of them: from its first login until its last session logs out. A host keeps
// its disks through a lost connection, and through a restart of the array.
type initiatorState struct {
	// seen is false if it is only presumed to be left over from before the array started.
	seen bool
	// since is the latest change from before its first login, or zero if that is not known.
	since catalog.ID
	// Its ports, less its name. Those that were cut off have the uptime at which that happened.
	open map[string]bool
	lost map[string]time.Duration

	stale staleLUNs
}

// initiatorStates are by name. Logins take turns with changes, so none comes between a
// change's look at who is connected and its taking effect.
type initiatorStates map[string]*initiatorState

func newInitiatorState(since catalog.ID) *initiatorState {
	return &initiatorState{since: since, open: map[string]bool{}, lost: map[string]time.Duration{}}
}

func (all initiatorStates) presume(names []string) {
	for _, name := range names {
		if all[name] == nil {
			all[name] = newInitiatorState(0)
		}
	}
}

func (reg *Registry) loadInitiators() error {
	reg.initiators = initiatorStates{}
	return staleRecords.Each(reg.catalog, func(name string, stale staleLUNs) error {
		known := newInitiatorState(0)
		for _, port := range stale.Ports {
			known.lose(port)
		}
		known.stale, reg.initiators[name] = stale, known
		return nil
	})
}

func (e *initiatorState) mayKnow(at *attachment) bool { return e.seen || at.inherited }

func (e *initiatorState) ports() []string {
	return slices.AppendSeq(slices.Collect(maps.Keys(e.open)), maps.Keys(e.lost))
}

func (e *initiatorState) lose(port string) {
	e.lost[port] = clock.Uptime()
	oldest := port
	for other, when := range e.lost {
		if when < e.lost[oldest] {
			oldest = other
		}
	}
	if len(e.lost) > maxLostPorts {
		delete(e.lost, oldest)
	}
}

func (e *initiatorState) hasPaths() bool {
	maps.DeleteFunc(e.lost, func(_ string, when time.Duration) bool { return clock.Uptime()-when > lostPortPatience })
	return len(e.open)+len(e.lost) > 0
}

var _ block.Attendance = (*masking)(nil)

func (m *masking) Arrive(initiator, port string) uint64 {
	reg := m.registry
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	e := reg.initiators[initiator]
	if e == nil {
		reg.makeRoomForInitiator()
		e = newInitiatorState(reg.catalog.LastID())
		reg.initiators[initiator] = e
	}
	port = strings.TrimPrefix(port, initiator)
	e.seen, e.open[port] = true, true
	delete(e.lost, port)
	since := e.since
	if h := m.hostOf(initiator); h != nil {
		for _, name := range h.IQNs { // multipath may add this path to a disk that it has by another name
			if sibling := reg.initiators[name]; sibling != nil {
				since = min(since, sibling.since)
			}
		}
	}
	return uint64(since)
}

func (m *masking) Leave(initiator, port string, loggedOut bool) {
	reg := m.registry
	reg.catalog.BeginChange()
	defer reg.catalog.EndChange()
	e := reg.initiators[initiator]
	port = strings.TrimPrefix(port, initiator)
	if delete(e.open, port); !loggedOut {
		e.lose(port)
	} else if !e.hasPaths() {
		reg.dismiss(initiator)
	}
}

// dismiss forgets an initiator that has no session. If that cannot be recorded, it stays known.
func (reg *Registry) dismiss(name string) {
	if len(reg.initiators[name].stale.LUNs) == 0 {
		delete(reg.initiators, name)
		return
	}
	err := reg.catalog.Commit(&reg.mu, func(t *engine.Txn) { staleRecords.Remove(t, name) }, func() {
		delete(reg.initiators, name)
		if h := reg.maskings.of(block.ISCSI).hostOf(name); h != nil {
			reg.publish(h)
		}
	})
	if err != nil {
		reg.catalog.Log.Warn("could not record that an initiator has given up its old LUNs", "initiator", name, "cause", err)
	}
}

// makeRoomForInitiator dismisses the oldest of those that have neither a host nor a session.
func (reg *Registry) makeRoomForInitiator() {
	if len(reg.initiators) < maxInitiators {
		return
	}
	var oldest string
	for name, e := range reg.initiators {
		if len(e.open) == 0 && !reg.maskings.of(block.ISCSI).Known(name) && (oldest == "" || e.since < reg.initiators[oldest].since) {
			oldest = name
		}
	}
	if oldest != "" {
		reg.dismiss(oldest)
	}
}
