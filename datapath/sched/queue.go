// Package sched decides the order in which one drive gets its requests, when
// more are waiting than the drive is given at once.
//
// Its policy is the AC ("alleviate conflict") scheduler of Okumura, Kobayashi
// and Kise: spread reads over the drive's channels, keep them from the channel
// that is being written, and keep writes together. No-op and deadline are here
// to be compared with it.
package sched

import (
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// Policy names a way to choose the next request.
type Policy string

// The policies.
const (
	AC       Policy = "ac"
	Noop     Policy = "noop"
	Deadline Policy = "deadline"
)

const (
	// MaxChannels bounds the sub-groups, which each choice looks through.
	MaxChannels = 32
	// MaxDepth is that of an NVMe drive's own queue, as Linux sets it up.
	MaxDepth = 1024
)

// Settings can change while requests are queued.
type Settings struct {
	Policy Policy
	// Channels is how many equal sub-groups the drive's addresses are cut into.
	Channels int
	// Depth is how many requests the drive has at once.
	Depth int
}

// Default has the paper's channels, and the depth of its SATA drive.
var Default = Settings{Policy: AC, Channels: 8, Depth: 32}

// Validate says why the settings make no sense, if they do not.
func (s Settings) Validate() error {
	switch {
	case s.Policy != AC && s.Policy != Noop && s.Policy != Deadline:
		return fmt.Errorf("the scheduler is %s, %s or %s, not %.40q", AC, Noop, Deadline, s.Policy)
	case s.Channels < 1 || s.Channels > MaxChannels:
		return fmt.Errorf("a drive has 1 to %d channels, not %d", MaxChannels, s.Channels)
	case s.Depth < 1 || s.Depth > MaxDepth:
		return fmt.Errorf("a drive's depth is from 1 to %d, not %d", MaxDepth, s.Depth)
	}
	return nil
}

// class is a direction and whether anyone is waiting, in order of preference.
type class uint8

const (
	syncRead class = iota
	asyncRead
	syncWrite
	asyncWrite
	classes
)

var deadlines = [classes]time.Duration{5 * time.Millisecond, 40 * time.Millisecond, 20 * time.Millisecond, 160 * time.Millisecond}

// The directions, which index the matrices.
const (
	reads  = 0
	writes = 1
)

func (c class) direction() int { return int(c / 2) }

// Request is a drive's request with its place in the queues.
type Request struct {
	drive.Request
	// Async is set if no host is waiting for it.
	Async bool

	class    class
	group    int
	bypass   bool
	arrival  uint64
	due      time.Duration
	neighbor [2]struct{ prev, next *Request } // by kind of list
}

// A waiting request is in two lists: its class's, and its sub-group's or the bypass.
const (
	byDeadline = 0
	byPlace    = 1
)

type list struct{ head, tail *Request }

func (l *list) push(kind int, r *Request) {
	r.neighbor[kind].prev, r.neighbor[kind].next = l.tail, nil
	if l.tail == nil {
		l.head = r
	} else {
		l.tail.neighbor[kind].next = r
	}
	l.tail = r
}

func (l *list) remove(kind int, r *Request) {
	at := r.neighbor[kind]
	if at.prev == nil {
		l.head = at.next
	} else {
		at.prev.neighbor[kind].next = at.next
	}
	if at.next == nil {
		l.tail = at.prev
	} else {
		at.next.neighbor[kind].prev = at.prev
	}
}

// Counts are since the queue was made.
type Counts struct {
	// Of the requests Dispatched, some had Waited for the drive to have room,
	// some were chosen for having Expired, and some Bypassed the matrices.
	Dispatched, Waited, Expired, Bypassed int64
}

// Queue is one drive's waiting requests. It has no clock and no lock, so a
// model of a drive can run it as well as a real one.
type Queue struct {
	Settings
	size int64
	Counts

	ordered  [classes]list
	groups   [MaxChannels]subGroup
	bypass   list
	waiting  int
	inFlight int

	arrivals uint64
	ac       acState
	elevator elevator
}

// NewQueue returns the empty queue of a drive of the given size.
func NewQueue(size int64, s Settings) *Queue {
	return &Queue{Settings: s, size: size, ac: acState{writing: noGroup}}
}

// Configure changes the settings, and sorts the waiting requests into the new sub-groups.
func (q *Queue) Configure(s Settings) {
	q.eachWaiting(q.displace)
	q.Settings, q.ac.writing = s, noGroup
	q.eachWaiting(q.place)
}

func (q *Queue) eachWaiting(visit func(*Request)) {
	for _, l := range q.ordered {
		for r := l.head; r != nil; r = r.neighbor[byDeadline].next {
			visit(r)
		}
	}
}

// Add queues a request. Flushes and discards count as writes.
func (q *Queue) Add(r *Request, now time.Duration) {
	if r.class = syncWrite; r.Verb.Reads() {
		r.class = syncRead
	}
	if r.Async {
		r.class++
	}
	q.arrivals++
	r.arrival, r.due = q.arrivals, now+deadlines[r.class]
	if q.waiting++; q.waiting+q.inFlight > q.Depth {
		q.Waited++
	}
	q.ordered[r.class].push(byDeadline, r)
	q.place(r)
}

// Next returns the request to give the drive now. It returns nil only if none
// is waiting or the drive has its fill.
func (q *Queue) Next(now time.Duration) (r *Request) {
	switch {
	case q.waiting == 0 || q.inFlight >= q.Depth:
		return nil
	case q.Policy == AC:
		r = q.alleviate(now)
	case q.Policy == Deadline:
		r = q.sweep(now)
	default:
		r = q.oldest()
	}
	q.ordered[r.class].remove(byDeadline, r)
	q.displace(r)
	q.waiting--
	q.Dispatched++
	q.countInFlight(r, 1)
	return r
}

// Done says that the drive has completed a request.
func (q *Queue) Done(r *Request) { q.countInFlight(r, -1) }

func (q *Queue) countInFlight(r *Request, change int) {
	q.inFlight += change
	q.groups[r.group].inFlight[r.class.direction()] += change
	if r.bypass {
		q.ac.bypassing += change
	}
}

func (q *Queue) has(direction int) bool {
	return q.ordered[2*direction].head != nil || q.ordered[2*direction+1].head != nil
}

// expired returns an overdue request of one direction, a sync one first.
func (q *Queue) expired(direction int, now time.Duration) *Request {
	for _, l := range q.ordered[2*direction:][:2] {
		if l.head != nil && l.head.due <= now {
			return l.head
		}
	}
	return nil
}
