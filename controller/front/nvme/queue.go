package nvme

import (
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/basalt-storage/basalt/controller/front/transport"
)

// A queue is a connection. Until its Connect it has no controller, and takes nothing else. If its host
// has a secret, it has none until it has authenticated too.
//
// I/O commands go to the session's workers. All others are quick, and the receiver answers them itself.
type queue struct {
	transport.Session[*command]
	server *Server
	socket net.Conn
	in     reader
	out    batch
	ending chan struct{} // closed when the receiver has stopped

	// Connect sets these.
	controller    *controller
	host          *host // nil for discovery
	id            uint16
	depth         int
	noFlowControl bool

	// These are the receiver's.
	first *firstHalf // of a fused pair
	auth  authentication

	// The session's lock guards these.
	answered int
	lastTag  uint16
}

func (s *Server) attend(socket net.Conn) {
	q := &queue{server: s, socket: socket, in: reader{Reader: transport.NewReader(socket)}, ending: make(chan struct{}), depth: 1}
	log := s.config.Log.With("address", socket.RemoteAddr().String())
	_ = socket.SetDeadline(time.Now().Add(s.timeouts.connect)) // if it fails, so does the read
	err := q.initialise()
	if err == nil {
		q.Start(q, transport.Config{Socket: socket, In: &q.in.Reader, Out: &q.out.Batch, Allowance: s.allowance, Stall: s.timeouts.stall, Log: log})
		err = q.Receive(q.receive)
		q.end(err)
	}
	if v, ok := errors.AsType[*violation](err); ok {
		q.terminate(v)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errors.New("the host has fallen silent")
	}
	if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		log.Warn("nvme: connection closed", "cause", err)
	}
}

// initialise answers the first PDU. Digests are used exactly as asked.
func (q *queue) initialise() error {
	const atVersion, atAlignment, atDigests, atMaxData, maxAlignment = 8, 10, 11, 12, 31
	kind, err := q.in.next()
	switch h := q.in.header; {
	case err != nil:
		return err
	case kind != typeInitRequest:
		return violate(outOfSequence, 0, "the first PDU is of type %d", kind)
	case q.in.length > 0:
		return violate(badHeaderField, atSize, "data in the first PDU")
	case le.Uint16(h[atVersion:]) != 0:
		return violate(unsupportedValue, atVersion, "PDUs of version %d", le.Uint16(h[atVersion:]))
	case h[atAlignment] > maxAlignment:
		return violate(badHeaderField, atAlignment, "an alignment of %d words", h[atAlignment])
	}
	asked := q.in.header[atDigests] & (flagHeaderDigest | flagDataDigest)
	q.in.Digests = transport.Digests{Header: asked&flagHeaderDigest != 0, Data: asked&flagDataDigest != 0}
	q.out.Digests, q.out.alignment = q.in.Digests, 4*(int(q.in.header[atAlignment])+1)

	answer := [initSize]byte{0: byte(typeInitResponse), atHeaderSize: initSize, atSize: initSize, atDigests: asked}
	le.PutUint32(answer[atMaxData:], maxDataPDU)
	_, err = q.socket.Write(answer[:])
	return err
}

func (q *queue) receive() error {
	q.AwaitBacklog()
	switch kind, err := q.in.next(); {
	case err != nil:
		return err
	case kind == typeDataOut:
		return q.onData()
	case kind != typeCommand:
		return violate(outOfSequence, 0, "a second request to initialise")
	}
	e, limit := (*entry)(q.in.header[commonSize:]), adminInCapsule
	carriesIO := q.id != 0 && q.controller != nil
	if carriesIO {
		limit = q.server.allowance.Unasked
	}
	switch {
	case q.in.length > limit:
		return violate(dataLimit, 0, "%d bytes in a capsule; the limit is %d", q.in.length, limit)
	case carriesIO:
		return q.onIO(e)
	}
	return q.onAdmin(e)
}

func (q *queue) end(cause error) {
	q.endAuthentication()
	if _, explained := errors.AsType[*violation](cause); !explained {
		q.socket.Close()
	}
	end := func() {
		q.Lock()
		q.AbortAll()
		q.Unlock()
		if close(q.ending); q.controller != nil {
			q.controller.leave(q)
		}
		q.End()
	}
	if q.host == nil {
		end()
	} else {
		q.server.retire(q, end)
	}
}

// terminate comes once nothing else writes. It reads on for a moment, since closing a socket that
// has unread data resets it, and the host would never see why.
func (q *queue) terminate(v *violation) {
	_ = q.socket.SetDeadline(time.Now().Add(q.server.timeouts.linger))
	_, _ = q.socket.Write(v.terminate(q.in.header))
	if socket, ok := q.socket.(*net.TCPConn); ok && socket.CloseWrite() == nil {
		_, _ = io.CopyN(io.Discard, socket, queueDepth*maxInCapsule)
	}
}

func (q *queue) complete(id uint16, s status, result uint64) {
	h := responseHeader(id, s, result)
	q.Reply(h.message(nil))
}

// The rest of this file runs with the session's lock held.

// Encode adds a message to the batch.
func (q *queue) Encode(m *transport.Message) { q.add((*header)(m.Header[:]), m.Data) }

// add tells the host, in a response, of the room in its queue. Only those commands that have been
// answered count as taken from it, which is true enough and needs no word from the receiver.
func (q *queue) add(h *header, data []byte) {
	if pduType(h[0]) == typeResponse {
		q.answered++
		head := uint16(q.answered % q.depth)
		if q.noFlowControl {
			head = 0xffff
		}
		le.PutUint16(h[atQueueHead:], head)
		le.PutUint16(h[atQueueID:], q.id)
		if q.controller == nil || !q.controller.takesDelays.Load() {
			le.PutUint16(h[atStatus:], le.Uint16(h[atStatus:])&^uint16(delayed<<1))
		}
	}
	q.out.add(h, data)
}
