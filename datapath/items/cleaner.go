package items

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

const (
	// slackPart of the size is what the log may take beyond it, for dead records. Less would mean more copying.
	slackPart = 4
	// A log is cleaned sooner if under one part in sparsePart of it is alive, since that takes little copying.
	sparsePart = 4
	// leewayPart of what the cleaner copies may be added meanwhile, so that a long run of live records stops nobody.
	leewayPart = 16
	// indexSlack is how far past its budget the index may be before changes wait.
	indexSlack = 1.05
	// retryAfter is the cleaner's pause when the array has refused it, or it has nothing to do.
	retryAfter = time.Second
)

// cleaner is the state of the goroutine that drops expired items, frees the head of the log, and saves images.
type cleaner struct {
	due, stop chan struct{}
	window    []byte
	sweeper   sweeper
	judge     judge
	doomed    []doomed
	strikes   int
	leeway    atomic.Int64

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
func (s *Store) full() bool {
	return s.index.Bytes() > s.goal.Load() || s.config.Budget.pressure(&s.index) > 1
}

func logSizeFor(size int64) int64 { return size + size/slackPart }

// tooLong reports whether the log has more dead records than it should. On a crowded array it should have few.
func (s *Store) tooLong() bool {
	size, alive, chunks := s.log.Size(), s.index.Bytes(), 4*int64(s.config.Chunk)
	return size > min(logSizeFor(s.goal.Load()), sparsePart*alive+chunks) || size > logSizeFor(alive+chunks) && s.config.Map.Crowded()
}

// behind reports whether the cleaner is too far behind for a change to go ahead.
func (s *Store) behind() bool {
	size, lead := s.size.Load(), 2*int64(s.config.Chunk)+s.cleaner.leeway.Load()
	return s.index.Bytes() > size+lead || s.log.Size() > logSizeFor(size)+lead || s.config.Budget.pressure(&s.index) > indexSlack
}

// awaitRoom slows changes to the cleaner's pace.
func (s *Store) awaitRoom() error {
	if !s.full() && !s.tooLong() && !s.imageDue() {
		return nil
	}
	c := &s.cleaner
	if c.wake(); !s.behind() {
		return nil
	}
	s.tally.count(Waits, true)
	c.mu.Lock()
	defer c.mu.Unlock()
	for s.behind() {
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
	ticker := time.NewTicker(retryAfter) // items expire, and another store may need the budget
	defer ticker.Stop()
	for {
		worked, err := s.keep()
		due := c.due
		if c.report(err); err != nil {
			due = nil
		} else if worked {
			c.wake()
		}
		select {
		case <-c.stop:
			return
		case <-due:
		case <-ticker.C:
		}
	}
}

// keep does one round of whatever is due.
func (s *Store) keep() (worked bool, err error) {
	s.size.Store(max(s.goal.Load(), min(s.size.Load(), max(s.index.Bytes(), s.log.Size()*slackPart/(slackPart+1)))))
	moreExpired := s.sweep()
	full := !moreExpired && s.full()
	due := full || s.tooLong()
	if !due && !s.imageDue() && !s.hasLeftovers() {
		return moreExpired, nil
	}
	if err := s.start(); err != nil {
		return false, err
	}
	s.keeping.Lock()
	defer s.keeping.Unlock()
	if s.imageDue() {
		if err = s.saveImage(); err == nil {
			return true, nil
		}
	}
	if !due {
		return err == nil, err
	}
	return true, s.cleanHead(full && s.full()) // it may have been cleared while we waited for the lock
}

// noteProgress lets changes run further ahead while the cleaner copies, and takes that back once it frees space.
func (s *Store) noteProgress(passed itemlog.Position, copied int64) {
	leeway := s.cleaner.leeway.Load() + copied/leewayPart - (int64(passed)-copied)/2
	s.cleaner.leeway.Store(max(0, min(leeway, s.size.Load()/leewayPart)))
}
