package iscsi

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/front/scsi"
	"github.com/basalt-storage/basalt/controller/front/transport"
)

// A session is a connection in the full feature phase. Its lock also guards the connection's
// sequence; the receiver owns the reader, and the sender the batch.
type session struct {
	*connection
	transport.Session[*task]
	nexus   *scsi.Nexus // nil in a discovery session
	text    textExchange
	lastTag uint32      // the latest transfer tag
	heard   atomic.Bool // since the watchdog last looked
}

type message = transport.Message

var errLoggedOut = errors.New("logged out")

func (c *connection) run() error {
	s := &session{connection: c}
	s.Quota = c.quota
	s.Start(s, transport.Config{Socket: c.socket, In: &c.in.Reader, Out: &c.out.Batch, Allowance: c.server.allowance, Stall: c.server.timeouts.stall, Log: c.log()})
	if !c.discovery {
		s.nexus = c.server.target.NewNexus(c.name.initiator, fmt.Sprintf("%s,i,0x%x", c.name.initiator, c.name.isid))
		defer s.nexus.Close()
		s.Go(s.watch)
	}
	defer s.End()
	err := s.Receive(s.receive)
	c.over.Store(true)
	switch {
	case errors.Is(err, errLoggedOut):
		return nil
	case errors.Is(err, errDataDigest):
		s.reject(rejectDataDigest)
	case errors.Is(err, errProtocol):
		s.reject(rejectProtocolError)
	default:
		s.drop()
	}
	return err
}

func (s *session) receive() error {
	s.heard.Store(true)
	s.AwaitBacklog()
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
	s.Lock()
	accepted := s.sequence.accept(h)
	s.Unlock()
	if !accepted {
		return nil
	}
	return handle(h)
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
	s.Reply(message{Header: pong, Data: echo})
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
		s.Reply(message{Header: response})
		return nil
	}
	if !s.discovery {
		s.over.Store(true)
		s.nexus.LogOut() // before the answer, on which the initiator may log in again
	}
	s.Lock()
	defer s.Unlock()
	s.AbortAll()
	s.PostAfterAborts(message{Header: response})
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
	s.Reply(message{Header: h, Data: rejected[:]})
}
