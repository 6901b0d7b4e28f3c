package sched

import "time"

// oldest is the no-op policy.
func (q *Queue) oldest() (r *Request) {
	for _, l := range q.ordered {
		r = earlier(r, l.head)
	}
	return r
}

func earlier(a, b *Request) *Request {
	if a == nil || b != nil && b.arrival < a.arrival {
		return b
	}
	return a
}

// elevator is the state of the deadline policy, which follows Linux's: batches
// of one direction in rising order of address, and one of writes after two of reads.
type elevator struct {
	direction, left, starved int
	position                 int64
}

const readBatchesPerWrite = 2

func (q *Queue) sweep(now time.Duration) *Request {
	e := &q.elevator
	r := q.above(e.direction, e.position)
	if e.left == 0 || r == nil {
		if !q.has(reads) || q.has(writes) && e.starved >= readBatchesPerWrite {
			e.direction, e.starved = writes, 0
		} else if e.direction = reads; q.has(writes) {
			e.starved++
		}
		if e.left, r = batch, q.expired(e.direction, now); r != nil {
			q.Expired++
		} else if r = q.above(e.direction, e.position); r == nil {
			r = earlier(q.ordered[2*e.direction].head, q.ordered[2*e.direction+1].head)
		}
	}
	e.left, e.position = e.left-1, r.Offset
	return r
}

// above returns the request of one direction that lies nearest at or after an offset.
func (q *Queue) above(direction int, offset int64) (nearest *Request) {
	q.eachWaiting(func(r *Request) {
		if r.class.direction() == direction && r.Offset >= offset && (nearest == nil || r.Offset < nearest.Offset) {
			nearest = r
		}
	})
	return nearest
}
