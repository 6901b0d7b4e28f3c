// Package transport is what iSCSI and NVMe/TCP have in common: a TCP connection that carries many
// commands at once, each with data to gather or to send. A front end adds its PDUs and its commands.
//
// To read it, start with session.go for the goroutines, task.go for a command's life,
// receiver.go for its short cut, memory.go for who may hold buffers, and sender.go for the way out.
package transport

import (
	"context"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"time"
)

// A Protocol words what a session has to say. Its methods are called with the session locked.
type Protocol[C Command] interface {
	// Solicit posts a request for more of a write's data, and raises its Requested.
	Solicit(C)
	// Encode adds a message to the batch.
	Encode(*Message)
	// Answer adds the next PDU of a finished command. It calls Retire before it words the status.
	Answer(C) (last bool)
	// Retired hears that a command no longer counts as in flight.
	Retired(C)
}

// Config is a session's connection.
type Config struct {
	Socket    net.Conn
	In        *Reader
	Out       *Batch
	Allowance *Allowance
	Stall     time.Duration // StallTimeout, but in tests
	Log       *slog.Logger
}

// A Session is a connection with commands in flight.
//
// The receiver runs the front end's code, and reads PDUs in order. It waits for little but the
// socket and the backlog, so that pings and aborts are heard however busy the volumes are.
// It executes quick commands itself, and workers the others, one each; they are started on demand
// and kept, with the stacks that they have grown. The settler waits for writes to be durable.
// Whoever has replies offers them to the socket, and the sender takes over what has to wait for
// room there. The lender waits for buffers when there are none, and the watchdog drops an
// initiator that owes data and sends none.
//
// One mutex guards all that they share, and is never held across I/O. The front end uses it too.
type Session[C Command] struct {
	sync.Mutex
	// Quota must be set before the first command that needs a buffer.
	Quota *Quota

	config   Config
	protocol Protocol[C]
	work     chan C
	life     context.Context
	stop     context.CancelFunc
	helpers  sync.WaitGroup

	tasks   []C // those whose status has not been sent, in no order
	spare   []C
	stopped bool
	settled sync.Cond // for the receiver: the backlog has shrunk, or the last task has ended

	workers, executing int

	began    time.Time
	fewCores bool // asked once, since that takes the scheduler's lock
	baton    baton
	own      C // what the receiver is to execute, once it has dealt with the present PDU
	habits   [QuickWrite + 1]habit

	unsettled  []C // executed and not yet durable, oldest first
	settling   int // how many of those the settler has been told of
	settleable sync.Cond

	held     int64 // bytes of the shared pool
	starved  []C   // waiting for a buffer, oldest first
	lendable sync.Cond

	// For the watchdog: the PDUs with write data so far, and whether the receiver is kept from reading more.
	dataPDUs uint64
	deaf     bool

	urgent   []Message
	backlog  int // bytes in urgent and afterAborts
	finished []C // waiting for the sender, oldest first
	sendable sync.Cond
	output   outputState
	ended    []C // those that the batch has the last of

	aborting    int       // aborted tasks that a worker or the sender still has, and resets under way
	afterAborts []Message // answers that wait for them
}

// Start must be followed by End.
func (s *Session[C]) Start(protocol Protocol[C], config Config) {
	s.protocol, s.config, s.work = protocol, config, make(chan C, MaxTasks)
	s.life, s.stop = context.WithCancel(context.Background())
	s.settled.L, s.lendable.L, s.sendable.L, s.settleable.L = s, s, s, s
	s.began, config.In.source.beforeReading = time.Now(), s.beforeReading
	s.fewCores = runtime.GOMAXPROCS(0) <= 2
	s.helpers.Go(s.settle)
	s.helpers.Go(s.send)
	s.helpers.Go(s.lend)
	s.helpers.Go(s.watch)
}

// Go runs a goroutine that End will stop, by its context, and wait for.
func (s *Session[C]) Go(helper func(life context.Context)) { s.helpers.Go(func() { helper(s.life) }) }

// AwaitBacklog is for the receiver to call before each PDU.
func (s *Session[C]) AwaitBacklog() {
	s.Lock()
	defer s.Unlock()
	if s.backlog > maxBacklog {
		s.proceed()
	}
	for s.backlog > maxBacklog {
		s.settled.Wait()
	}
}

// End aborts what is left, lets the sender have its last words, and stops the goroutines. Once it
// has returned, none of the session's commands can touch a volume.
func (s *Session[C]) End() {
	s.Lock()
	s.AbortAll()
	s.proceed()
	for len(s.tasks) > 0 || s.aborting > 0 {
		s.settled.Wait()
	}
	s.stopped = true
	s.sendable.Signal()
	s.lendable.Signal()
	s.settleable.Signal()
	s.Unlock()
	close(s.work)
	s.stop()
	s.helpers.Wait()
}

// Cut stops the receiver, from any goroutine, even short of what it has read already.
func (s *Session[C]) Cut() {
	s.stop()
	s.config.Socket.Close()
}

// GiveUp is Cut, with a line in the log.
func (s *Session[C]) GiveUp(stoppedDoing string) {
	s.config.Log.Warn("dropping an initiator that stopped " + stoppedDoing)
	s.Cut()
}

// watch drops the connection if data was due through a whole stall time-out and none came.
func (s *Session[C]) watch() {
	const looks = 4
	ticker := time.NewTicker(s.config.Stall / looks)
	defer ticker.Stop()
	for seen, silent := uint64(0), 0; silent <= looks; silent++ {
		select {
		case <-s.life.Done():
			return
		case <-ticker.C:
		}
		s.Lock()
		if _, owed := s.Find(func(c C) bool { return c.task().OwedData() }); !owed || s.deaf || seen != s.dataPDUs {
			seen, silent = s.dataPDUs, -1
		}
		s.Unlock()
	}
	s.GiveUp("sending write data")
}
