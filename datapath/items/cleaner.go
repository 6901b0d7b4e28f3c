package items

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
)

const (
	// slackPart of the size is what the log may take beyond it, for dead records. Less would mean more copying.
	slackPart = 4
	// indexSlack is how far past its budget the index may be before changes wait.
	indexSlack = 1.05
	// Sparing an item that has been read spends its bytes of credit, and evicting one earns
	// them sparedPerEvicted times, up to maxCredit chunks. So changes go on even if everything is read.
	sparedPerEvicted = 4
	maxCredit        = 256
	// maxStrikes rounds must find the head unreadable before it is given up, since damage can pass.
	maxStrikes = 5
	// retryAfter is the cleaner's pause when the array has refused it.
	retryAfter = time.Second
)

// cleaner is the state of the goroutine that frees the head of the log.
type cleaner struct {
	due, stop chan struct{}
	window    []byte
	strikes   int
	spent     int64 // of its credit

	mu       sync.Mutex
	progress sync.Cond
	failure  error // of its last round
}

func (c *cleaner) wake() {
	select {
	case c.due <- struct{}{}:
	default:
	}
}

func (c *cleaner) report(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.failure = err
	c.progress.Broadcast()
}

// full reports whether live items must go.
func (s *Store) full() bool { return s.index.bytes.Load() > s.goal.Load() || s.index.pressure() > 1 }

// overLength returns how much longer the log is than a size allows.
func (s *Store) overLength(size int64) int64 { return s.log.size() - size - size/slackPart }

// wanted is the size that the log is cleaned for: on a crowded array, only what is alive.
func (s *Store) wanted() int64 {
	if s.config.Map.Crowded() {
		return min(s.goal.Load(), s.index.bytes.Load()+4*int64(s.log.chunk))
	}
	return s.goal.Load()
}

func (s *Store) cleaningDue() bool { return s.full() || s.overLength(s.wanted()) > 0 }

// awaitRoom slows changes to the cleaner's pace, once they are a few chunks ahead of it.
func (s *Store) awaitRoom() error {
	if !s.cleaningDue() && !s.imageDue() {
		return nil
	}
	c, lead := &s.cleaner, 2*int64(s.log.chunk)
	c.wake()
	c.mu.Lock()
	defer c.mu.Unlock()
	for s.index.bytes.Load() > s.size.Load()+lead || s.overLength(s.size.Load()) > lead || s.index.pressure() > indexSlack {
		if c.failure != nil {
			return c.failure
		}
		c.wake()
		c.progress.Wait()
	}
	return nil
}

func (s *Store) clean() {
	c := &s.cleaner
	defer c.report(ErrClosed)
	ticker := time.NewTicker(retryAfter) // another store may need the budget
	defer ticker.Stop()
	for {
		select {
		case <-c.stop:
			return
		case <-c.due:
		case <-ticker.C:
		}
		worked, err := s.keep()
		if c.report(err); worked && err == nil {
			c.wake()
		} else if err != nil {
			select {
			case <-c.stop:
			case <-time.After(retryAfter):
				c.wake()
			}
		}
	}
}

// keep does one round of whatever is due.
func (s *Store) keep() (worked bool, err error) {
	goal := s.goal.Load()
	s.size.Store(max(goal, min(s.size.Load(), max(s.index.bytes.Load(), s.log.size()*slackPart/(slackPart+1)))))
	if !s.cleaningDue() && !s.imageDue() {
		return false, nil
	}
	if err := s.start(); err != nil {
		return false, err
	}
	s.keeping.Lock()
	defer s.keeping.Unlock()
	if s.imageDue() {
		if err := s.saveImage(); err == nil || !s.cleaningDue() {
			return true, err
		}
	}
	return true, s.cleanChunk()
}

// cleanChunk frees the head of the log. The array's history has the copies
// before the header that passes over their originals, and that before the unmap.
func (s *Store) cleanChunk() error {
	head, tail, now := s.log.start(), s.log.end(), s.now()
	end := min(tail, head+position(s.log.chunk))
	if err := s.log.writeUpTo(end); err != nil {
		return err
	}
	next, err := s.log.scan(head, s.cleaner.window, func(at position, r *record) (bool, error) {
		if at >= end {
			return false, nil
		}
		return true, s.sift(at, r, now)
	})
	unreadable := next < end && (err == nil || errors.Is(err, base.ErrDamaged) && s.config.Map.Readable())
	if s.cleaner.strikes++; !unreadable {
		s.cleaner.strikes = 0
	} else if s.cleaner.strikes < maxStrikes {
		return fmt.Errorf("%w: the log of a cache, at %d", base.ErrDamaged, next)
	} else {
		next, err = s.salvage(end, tail)
	}
	if err == nil && s.config.Durable {
		if err = s.log.flush(); err == nil {
			err = s.writeHeader(func(h *header) { h.head = next }, unreadable)
		}
	}
	if err != nil {
		return err
	}
	if s.log.head.Store(uint64(next)); unreadable { // only now, or a key that was seen to be gone could come back
		s.damaged.Add(s.index.sweep(func(e entry) bool { return e.position(s.log.end()) < next }))
	}
	return eachPart(blockStart(head), int64(blockStart(next)-blockStart(head)), func(offset, _, length int64) error {
		return s.config.Map.Unmap(offset, length, false)
	})
}

// sift drops a record, or appends it again.
func (s *Store) sift(at position, r *record, now uint32) error {
	h := s.secret.hash(r.key)
	lock := &s.keys[h%keyLocks]
	lock.Lock()
	defer lock.Unlock()
	e, found := s.index.find(h, now, false)
	full, c := s.full(), &s.cleaner
	switch {
	case !found || e.position(s.log.end()) != at:
	case full && r.expired(now), s.surelyExpired(&r.Item, now):
		if s.index.drop(h, e) {
			s.reclaimed.Add(1)
		}
	case full && (!e.referenced() || c.spent > min(s.goal.Load()/2, maxCredit*int64(s.log.chunk))):
		c.spent = max(0, c.spent-sparedPerEvicted*int64(len(r.bytes)))
		s.evicted.Add(1)
		return s.remove(h, r.key) // as a delete, since one that now finds nothing must hold too
	default:
		moved, length, err := s.log.add(func(buffer []byte) []byte { return append(buffer, r.bytes...) })
		if err != nil {
			return err
		}
		if s.index.move(h, moved, length, full); full {
			c.spent += int64(length)
		}
	}
	return nil
}

// salvage sifts a part of the log that cannot be scanned, by way of the index,
// and leaves what it cannot read. It returns the first record at or after end.
func (s *Store) salvage(end, tail position) (next position, err error) {
	next = tail
	room := func(n int) []byte { return s.cleaner.window[:n] }
	for number := range s.index.shards {
		for _, e := range s.index.copyOf(number, nil) {
			if at := e.position(s.log.end()); at >= end {
				next = min(next, at)
			} else if r, unread := s.log.read(e, room); unread == nil {
				err = cmp.Or(err, s.sift(at, &r, s.now()))
			}
		}
	}
	return next, err
}
