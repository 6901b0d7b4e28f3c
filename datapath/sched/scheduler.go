package sched

import (
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// Scheduler puts a Queue in front of a drive. It has no goroutine: whoever adds
// a request or completes one dispatches the next.
type Scheduler struct {
	drive drive.Drive
	mu    sync.Mutex
	queue *Queue
}

// New returns a scheduler with nothing queued.
func New(d drive.Drive, s Settings) *Scheduler {
	return &Scheduler{drive: d, queue: NewQueue(d.Size(), s)}
}

// Start is the drive's Start, and needs its Kick. The request's Done must call ours.
func (s *Scheduler) Start(r *Request, now time.Duration) {
	s.mu.Lock()
	s.queue.Add(r, now)
	s.dispatch(now)
}

// Done makes room for the next request.
func (s *Scheduler) Done(r *Request, now time.Duration) {
	s.mu.Lock()
	if s.queue.Done(r); s.dispatch(now) {
		s.drive.Kick()
	}
}

// dispatch gives up the lock, since a drive may complete a request before its Start returns.
func (s *Scheduler) dispatch(now time.Duration) (started bool) {
	for {
		r := s.queue.Next(now)
		more := s.queue.waiting > 0
		if s.mu.Unlock(); r == nil {
			return started
		}
		if s.drive.Start(&r.Request); !more {
			return true
		}
		started = true
		s.mu.Lock()
	}
}

// Configure changes the settings. A greater depth takes effect as requests come and go.
func (s *Scheduler) Configure(settings Settings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.queue.Configure(settings)
}

// Status is a scheduler at one instant.
type Status struct {
	Counts
	Reads, Writes []Cell
}

// Status returns the counts and the matrices.
func (s *Scheduler) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	matrices := s.queue.Matrices()
	return Status{s.queue.Counts, matrices[reads], matrices[writes]}
}
