package items

import (
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

const (
	// stepPart of the size is cleaned in a round, up to a chunk. So a full store holds over 99% of its size.
	stepPart = 128
	// maxStrikes rounds must find the head unreadable before it is given up, since damage can pass.
	maxStrikes = 5
)

// A doomed item leaves the index when the head has passed it.
type doomed struct {
	hash    keyindex.Hash
	entry   keyindex.Entry
	expired bool
}

// A round takes some records off the head of the log.
type round struct {
	*Store
	now    uint32
	copied int64
}

// cleanHead requires s.keeping. The array's history has the copies before the
// header that passes over their originals, and that before the unmap.
func (s *Store) cleanHead(full bool) error {
	c, r, head := &s.cleaner, round{Store: s, now: s.now()}, s.log.Head()
	c.judge.begin(s.goal.Load(), s.index.Bytes(), s.log.Tail(), full)
	c.doomed = c.doomed[:0]
	next, unreadable, err := r.pass(head)
	if err == nil && s.config.Durable {
		// Once a key has been seen to be gone, a delete leaves no record. So it must be gone for good by then.
		if err = s.log.Flush(); err == nil {
			err = s.writeHeader(func(h *header) { h.head = next }, unreadable || len(c.doomed) > 0)
		}
	}
	if err != nil {
		return err
	}
	for _, d := range c.doomed {
		switch {
		case !s.index.Drop(d.hash, d.entry):
		case d.expired:
			s.tally.reclaimed(d.entry)
		default:
			s.tally.evicted(d.entry, r.now)
		}
	}
	if unreadable {
		s.tally.counts[Damaged].Add(s.dropBefore(next))
	}
	s.noteProgress(next-head, r.copied)
	return s.log.Trim(next)
}

// pass returns the next head.
func (r *round) pass(head itemlog.Position) (next itemlog.Position, unreadable bool, err error) {
	if tail, empty := r.tailIfEmpty(); empty && tail-head <= itemlog.MaxTrim {
		return tail, false, r.log.WriteUpTo(tail)
	}
	end := min(r.log.Tail(), head+itemlog.Position(min(int64(r.config.Chunk), r.goal.Load()/stepPart)))
	if err := r.log.WriteUpTo(end); err != nil {
		return head, false, err
	}
	next, err = r.scan(head, end)
	unreadable = next < end && (err == nil || errors.Is(err, base.ErrDamaged) && r.config.Map.Readable())
	if r.cleaner.strikes++; !unreadable {
		r.cleaner.strikes = 0
		return next, false, err
	}
	if r.cleaner.strikes < maxStrikes {
		return next, true, fmt.Errorf("%w: the log of a cache, at %d", base.ErrDamaged, next)
	}
	next, err = r.salvage(next, end)
	return next, true, err
}

// settledTail returns a position before which every record is in the index, or has been. It stops all changes for a moment.
func (s *Store) settledTail() itemlog.Position {
	s.world.Lock()
	defer s.world.Unlock()
	return s.log.Tail()
}

func (s *Store) tailIfEmpty() (tail itemlog.Position, empty bool) {
	if s.index.Count() > 0 {
		return 0, false
	}
	tail = s.settledTail()
	return tail, s.index.Count() == 0
}

// scan sifts the records that start before end, and stops short at one that it cannot read.
func (r *round) scan(from, end itemlog.Position) (itemlog.Position, error) {
	scanner := r.log.Scan(from, end, r.cleaner.window)
	for scanner.At < end {
		heading, ok, err := scanner.Heading()
		if ok {
			ok, err = r.sift(scanner.At, &heading, func(record *itemlog.Record) (bool, error) { return scanner.Record(&heading, record) })
		}
		if !ok || err != nil {
			return scanner.At, err
		}
		scanner.Skip(&heading)
	}
	return scanner.At, nil
}

// sift passes over a dead record, and dooms a live one or appends it again. It reports false if that cannot be read.
func (r *round) sift(at itemlog.Position, heading *itemlog.Heading, read func(*itemlog.Record) (bool, error)) (bool, error) {
	h, c := r.secret.Hash(heading.Key), &r.cleaner
	defer r.lockKey(h).Unlock()
	e, found := r.index.Find(h)
	if !found || e.Place(r.log.Tail()).At != at {
		return true, nil
	}
	r.tally.oldest.Store(e.Idle(r.now))
	over := c.judge.full && expired(heading.Expires, r.now) || r.surelyExpired(heading.Expires, r.now)
	if over || !c.judge.spares(heading.Length, e.Referenced()) {
		c.doomed = append(c.doomed, doomed{h, e, over})
		return true, nil
	}
	var record itemlog.Record
	if ok, err := read(&record); !ok || err != nil {
		return false, err
	}
	place, err := r.log.Copy(&record)
	if err == nil {
		r.index.Move(h, place, record.Expires, c.judge.pressed)
		r.tally.count(Carried, true)
		r.copied += int64(place.Length)
	}
	return true, err
}

// salvage sifts a part of the log that cannot be scanned, by way of the index,
// and leaves what it cannot read. It returns the first record at or after end.
func (r *round) salvage(from, end itemlog.Position) (next itemlog.Position, err error) {
	next = r.settledTail()
	room := func(n int) []byte { return r.cleaner.window[:n] }
	for _, e := range r.index.All() {
		var record itemlog.Record
		if place := e.Place(r.log.Tail()); place.At >= end {
			next = min(next, place.At)
		} else if place.At >= from && r.log.Read(itemlog.Want{Place: place}, room, &record) == nil {
			if _, err := r.sift(place.At, &record.Heading, func(into *itemlog.Record) (bool, error) { *into = record; return true, nil }); err != nil {
				return from, err
			}
		}
	}
	return next, r.log.WriteUpTo(next)
}

// dropBefore removes the entries of records that are no longer in the log.
func (s *Store) dropBefore(head itemlog.Position) (dropped int64) {
	for h, e := range s.index.All() {
		if e.Place(s.log.Tail()).At < head && s.index.Drop(h, e) {
			dropped++
		}
	}
	return dropped
}
