package iscsi

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/basalt-storage/basalt/controller/scsi"
)

// A session is a connection in the full feature phase.
//
// The receiver (run) reads PDUs in order. It waits for nothing but the socket and the backlog,
// so that pings and aborts are heard however busy the volumes are. Workers execute commands,
// one each; they are started on demand and kept, with the stacks that they have grown. The
// sender writes whatever is ready in one system call. The lender waits for buffers when there
// are none, and the watchdog drops an initiator that has fallen silent.
//
// One mutex guards all that they share, and is never held across I/O. It also guards the
// connection's sequence; the receiver owns its reader, and the sender its batch.
type session struct {
	*connection
	nexus   *scsi.Nexus // nil in a discovery session
	text    textExchange
	work    chan *task
	life    context.Context
	stop    context.CancelFunc
	helpers sync.WaitGroup

	mu      sync.Mutex
	tasks   []*task // those whose status has not been sent, in no order
	spare   []*task
	lastTag uint32 // the latest transfer tag
	stopped bool
	settled sync.Cond // for the receiver: the backlog has shrunk, or the last task has ended

	workers, executing int

	held     int64   // bytes of the shared pool
	starved  []*task // waiting for a buffer, oldest first
	lendable sync.Cond

	heard, dataPDUs uint64 // count all PDUs and those with write data, for the watchdog

	urgent   []message
	backlog  int     // bytes in urgent and afterAborts
	finished []*task // waiting for the sender, oldest first
	sendable sync.Cond

	aborting    int       // aborted tasks that a worker or the sender still has, and resets under way
	afterAborts []message // answers that wait for them
}

var errLoggedOut = errors.New("logged out")

func newSession(c *connection) *session {
	s := &session{connection: c, work: make(chan *task, commandWindow+maxImmediate)}
	s.life, s.stop = context.WithCancel(context.Background())
	s.settled.L, s.lendable.L, s.sendable.L = &s.mu, &s.mu, &s.mu
	if !c.discovery {
		s.nexus = c.server.target.NewNexus(c.name.initiator, fmt.Sprintf("%s,i,0x%x", c.name.initiator, c.name.isid))
	}
	return s
}

func (s *session) run() error {
	s.helpers.Go(s.send)
	s.helpers.Go(s.lend)
	s.helpers.Go(s.watch)
	defer s.end()
	for {
		switch err := s.receive(); {
		case err == nil:
		case errors.Is(err, errLoggedOut):
			return nil
		case errors.Is(err, errDataDigest):
			s.reject(rejectDataDigest)
			return err
		case errors.Is(err, errProtocol):
			s.reject(rejectProtocolError)
			return err
		default:
			s.drop()
			return err
		}
	}
}

func (s *session) receive() error {
	s.awaitBacklog()
	h, err := s.in.next()
	if err != nil {
		return err
	}
	op := h.opcode()
	switch {
	case op == opCommand && !s.discovery:
		return s.onCommand(h)
	case op == opDataOut && !s.discovery:
		return s.onDataOut(h)
	case op == opManagement && !s.discovery:
		return s.inWindow(h, s.onManagement)
	case op == opNOPOut:
		return s.inWindow(h, s.onPing)
	case op == opText:
		return s.inWindow(h, s.onText)
	case op == opLogout:
		return s.inWindow(h, s.onLogout)
	}
	return violation("opcode %#x has no place in this session", op)
}

func (s *session) inWindow(h *header, handle func(*header) error) error {
	s.mu.Lock()
	accepted := s.sequence.accept(h)
	s.mu.Unlock()
	if !accepted {
		return nil
	}
	return handle(h)
}

func (s *session) awaitBacklog() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.heard++
	for s.backlog > maxBacklog {
		s.settled.Wait()
	}
}

// end aborts what is left, lets the sender have its last words, and stops the goroutines.
func (s *session) end() {
	s.mu.Lock()
	s.abort(everyTask)
	for len(s.tasks) > 0 || s.aborting > 0 {
		s.settled.Wait()
	}
	s.stopped = true
	s.sendable.Signal()
	s.lendable.Signal()
	s.mu.Unlock()
	close(s.work)
	s.stop()
	s.helpers.Wait()
	if s.nexus != nil {
		s.nexus.Close()
	}
}

func (s *session) onPing(h *header) error {
	if h.get(taskTag) == noTag {
		return nil
	}
	echo := make([]byte, min(h.dataLength(), s.parameters.peerSegment, maxPingEcho))
	if err := s.in.data(echo); err != nil {
		return err
	}
	pong := newHeader(opNOPIn, flagFinal, h.get(taskTag))
	pong.set(transferTag, noTag)
	s.reply(message{pong, echo})
	return nil
}

func (s *session) onLogout(h *header) error {
	const forRecovery, recoveryUnsupported = 2, 2
	response := newHeader(opLogoutResponse, flagFinal, h.get(taskTag))
	switch reason := h[1] &^ flagFinal; {
	case reason > forRecovery:
		return violation("logout for reason %d", reason)
	case reason == forRecovery:
		response[2] = recoveryUnsupported
		s.reply(message{header: response})
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.abort(everyTask)
	s.postAfterAborts(message{header: response})
	return errLoggedOut
}

const (
	rejectDataDigest       = 0x02
	rejectProtocolError    = 0x04
	rejectTooManyImmediate = 0x06
)

// reject returns the current PDU's header to the initiator.
func (s *session) reject(reason byte) {
	h, rejected := newHeader(opReject, flagFinal, noTag), s.in.header
	h[2] = reason
	s.reply(message{h, rejected[:]})
}
