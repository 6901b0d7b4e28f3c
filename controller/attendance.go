package controller

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// maxAttendees has room for every host's names, and for a thousand that no longer have a host.
	maxAttendees = MaxHosts*MaxHostNames + 1024
	// maxLostPorts are remembered for each initiator, which is as many sessions as it may have.
	maxLostPorts = 64
	// lostPortPatience is how long a logout does not speak for a path that was cut off. Without a
	// limit, one that never returns under its old ISID would keep its initiator's LUNs stale for good.
	lostPortPatience = 10 * time.Minute
)

// An attendee is an iSCSI initiator that may still have disks of this array, and believe what it
// was told of them. It is one from its first login until its last session logs out: a host keeps
// its disks through a lost connection, and through a restart of the array.
type attendee struct {
	// seen is false if it is only presumed to be left over from before the array started.
	seen bool
	// since is the latest change from before its first login, or zero if that is not known.
	since id
	// Its ports, less its name. Those that were cut off have the uptime at which that happened.
	open map[string]bool
	lost map[string]time.Duration

	stale staleLUNs
}

// attendees are by name. The array's lock for changes guards them, so no login comes between a
// change's look at who is connected and its taking effect.
type attendees map[string]*attendee

func newAttendee(since id) *attendee {
	return &attendee{since: since, open: map[string]bool{}, lost: map[string]time.Duration{}}
}

func (all attendees) presume(names []string) {
	for _, name := range names {
		if all[name] == nil {
			all[name] = newAttendee(0)
		}
	}
}

func (a *Array) loadAttendees() error {
	a.attendees = attendees{}
	return staleRecords.Each(a, func(name string, stale staleLUNs) error {
		known := newAttendee(0)
		for _, port := range stale.Ports {
			known.lose(port)
		}
		known.stale, a.attendees[name] = stale, known
		return nil
	})
}

func (e *attendee) mayKnow(at *attachment) bool { return e.seen || at.inherited }

func (e *attendee) ports() []string {
	return slices.AppendSeq(slices.Collect(maps.Keys(e.open)), maps.Keys(e.lost))
}

func (e *attendee) lose(port string) {
	e.lost[port] = uptime()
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

func (e *attendee) hasPaths() bool {
	maps.DeleteFunc(e.lost, func(_ string, when time.Duration) bool { return uptime()-when > lostPortPatience })
	return len(e.open)+len(e.lost) > 0
}

var _ block.Attendance = (*masking)(nil)

func (m *masking) Arrive(initiator, port string) uint64 {
	a := m.array
	a.changing.Lock()
	defer a.changing.Unlock()
	e := a.attendees[initiator]
	if e == nil {
		a.makeRoomForAttendee()
		e = newAttendee(a.lastID)
		a.attendees[initiator] = e
	}
	port = strings.TrimPrefix(port, initiator)
	e.seen, e.open[port] = true, true
	delete(e.lost, port)
	since := e.since
	if h := m.hostOf(initiator); h != nil {
		for _, name := range h.IQNs { // multipath may add this path to a disk that it has by another name
			if sibling := a.attendees[name]; sibling != nil {
				since = min(since, sibling.since)
			}
		}
	}
	return uint64(since)
}

func (m *masking) Leave(initiator, port string, loggedOut bool) {
	a := m.array
	a.changing.Lock()
	defer a.changing.Unlock()
	e := a.attendees[initiator]
	port = strings.TrimPrefix(port, initiator)
	if delete(e.open, port); !loggedOut {
		e.lose(port)
	} else if !e.hasPaths() {
		a.dismiss(initiator)
	}
}

// dismiss forgets an attendee, which has no session. If that cannot be recorded, it stays one.
func (a *Array) dismiss(name string) {
	if len(a.attendees[name].stale.LUNs) == 0 {
		delete(a.attendees, name)
		return
	}
	err := a.commit(func(t *engine.Txn) { staleRecords.delete(t, name) }, func() {
		delete(a.attendees, name)
		if h := a.maskings.of(ISCSI).hostOf(name); h != nil {
			a.publish(h)
		}
	})
	if err != nil {
		a.config.Log.Warn("could not record that an initiator has given up its old LUNs", "initiator", name, "cause", err)
	}
}

// makeRoomForAttendee dismisses the oldest of those that have neither a host nor a session.
func (a *Array) makeRoomForAttendee() {
	if len(a.attendees) < maxAttendees {
		return
	}
	var oldest string
	for name, e := range a.attendees {
		if len(e.open) == 0 && !a.maskings.of(ISCSI).Known(name) && (oldest == "" || e.since < a.attendees[oldest].since) {
			oldest = name
		}
	}
	if oldest != "" {
		a.dismiss(oldest)
	}
}
