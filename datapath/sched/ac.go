package sched

import (
	"cmp"
	"time"
)

const (
	// batch requests are dispatched between two looks at the deadlines.
	batch = 16
	// starvation is how many reads go ahead of a waiting write.
	starvation = 8

	noGroup = -1
)

// subGroup is one column of both matrices: the addresses taken to be one channel's.
type subGroup struct {
	queues            [classes]list
	waiting, inFlight [2]int // by direction
	// ended marks a sub-group that has had its read in this round.
	ended bool
	// writeEnd is where a write would continue the last.
	writeEnd int64
}

type acState struct {
	writing   int // the sub-group that writes stay in
	turn      int // where the search for a read starts
	batched   int
	starved   int // reads since the last write, while one waited
	bypassing int // in flight
}

// State is a cell of a matrix.
type State string

// The states.
const (
	// Zero has no request waiting.
	Zero State = "ZERO"
	Pend State = "PEND"
	// Proc is being written: writes prefer it and reads avoid it.
	Proc State = "PROC"
	// End has been read from in this round.
	End State = "END"
)

// Cell is one sub-group in one matrix.
type Cell struct {
	Waiting, InFlight int
	State             State
}

// Matrices returns the read matrix and the write matrix.
func (q *Queue) Matrices() (matrices [2][]Cell) {
	for i := range q.Channels {
		g := &q.groups[i]
		for direction := range matrices {
			state := Zero
			switch {
			case direction == writes && q.isProc(i):
				state = Proc
			case g.waiting[direction] > 0 && direction == reads && g.ended:
				state = End
			case g.waiting[direction] > 0:
				state = Pend
			}
			matrices[direction] = append(matrices[direction], Cell{g.waiting[direction], g.inFlight[direction], state})
		}
	}
	return matrices
}

// isProc holds until the drive has finished the writes. In the paper it ends
// when the last is dispatched, just as the channel becomes busy.
func (q *Queue) isProc(group int) bool {
	return group == q.ac.writing || q.groups[group].inFlight[writes] > 0
}

// place puts a request in its sub-group or, if it continues a write, in the
// bypass: such writes are together already, and the matrices could only delay them.
func (q *Queue) place(r *Request) {
	r.group = int(min(r.Offset/(q.size/int64(q.Channels)), int64(q.Channels-1)))
	g := &q.groups[r.group]
	if r.bypass = false; r.class.direction() == writes && len(r.Data) > 0 {
		r.bypass, g.writeEnd = q.Policy == AC && r.Offset == g.writeEnd, r.Offset+int64(len(r.Data))
	}
	if r.bypass {
		q.bypass.push(byPlace, r)
		return
	}
	g.queues[r.class].push(byPlace, r)
	g.waiting[r.class.direction()]++
}

func (q *Queue) displace(r *Request) {
	if r.bypass {
		q.bypass.remove(byPlace, r)
		return
	}
	g := &q.groups[r.group]
	g.queues[r.class].remove(byPlace, r)
	if g.waiting[r.class.direction()]--; r.group == q.ac.writing && g.waiting[writes] == 0 {
		q.ac.writing = noGroup
	}
}

// alleviate chooses by the paper's algorithm, and never comes back empty.
func (q *Queue) alleviate(now time.Duration) *Request {
	r := q.choose(now)
	if r.bypass {
		q.Bypassed++
	}
	if q.ac.starved++; r.class.direction() == writes && !r.bypass || !q.has(writes) {
		q.ac.starved = 0
	}
	return r
}

func (q *Queue) choose(now time.Duration) *Request {
	first := reads
	if q.ac.starved >= starvation {
		first = writes
	}
	if q.ac.batched++; q.ac.batched >= batch {
		q.ac.batched = 0
		for _, direction := range [2]int{first, 1 - first} {
			if r := q.expired(direction, now); r != nil {
				q.Expired++
				return r
			}
		}
	}
	if q.bypass.head != nil && q.ac.bypassing < (q.Depth+1)/2 {
		return q.bypass.head
	}
	for _, direction := range [2]int{first, 1 - first} {
		for c := class(2 * direction); c.direction() == direction; c++ {
			if r := q.nextOf(c); r != nil {
				return r
			}
		}
	}
	return q.leastInConflict()
}

// crowded reports whether a sub-group has its share of the drive's depth. More
// would only queue inside the drive, in places that other channels could use.
func (q *Queue) crowded(group int) bool { return q.groups[group].load()*q.Channels >= q.Depth }

func (g *subGroup) load() int { return g.inFlight[reads] + g.inFlight[writes] }

func (q *Queue) nextOf(c class) *Request {
	switch {
	case q.ordered[c].head == nil:
		return nil
	case c.direction() == reads:
		return q.nextRead(c)
	default:
		return q.nextWrite(c)
	}
}

// nextRead takes from a PEND sub-group that is not being written, which becomes
// END. If there is none, every END becomes PEND.
func (q *Queue) nextRead(c class) *Request {
	for _, newRound := range [2]bool{false, true} {
		for i := range q.Channels {
			at := (q.ac.turn + i) % q.Channels
			if g := &q.groups[at]; g.queues[c].head != nil && (newRound || !g.ended) && !q.isProc(at) && !q.crowded(at) {
				if newRound {
					q.startRound()
				}
				g.ended, q.ac.turn = true, at+1
				return g.queues[c].head
			}
		}
	}
	return nil
}

func (q *Queue) startRound() {
	for i := range q.Channels {
		q.groups[i].ended = false
	}
}

// nextWrite stays in one sub-group until that is empty or crowded, and then goes to the one with the oldest write.
func (q *Queue) nextWrite(c class) (r *Request) {
	if at := q.ac.writing; at != noGroup && q.groups[at].queues[c].head != nil && !q.crowded(at) {
		return q.groups[at].queues[c].head
	}
	for at := range q.Channels {
		if !q.crowded(at) {
			r = earlier(r, q.groups[at].queues[c].head)
		}
	}
	if r != nil {
		q.ac.writing = r.group
	}
	return r
}

// leastInConflict is for when the matrices allow nothing, where the paper's algorithm would stall.
func (q *Queue) leastInConflict() (r *Request) {
	for at := range q.Channels {
		g := &q.groups[at]
		if g.waiting == [2]int{} || r != nil && g.load() >= q.groups[r.group].load() {
			continue
		}
		r = cmp.Or(g.queues[syncRead].head, g.queues[syncWrite].head, g.queues[asyncRead].head, g.queues[asyncWrite].head)
	}
	return cmp.Or(r, q.bypass.head)
}
