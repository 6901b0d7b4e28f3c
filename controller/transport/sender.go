package transport

import (
	"errors"
	"net"
	"os"
	"runtime"
	"slices"
	"time"
)

// A Message is a PDU other than a command's data or status. It goes out ahead of those.
type Message struct {
	Header [48]byte // as much of it as the protocol needs
	Data   []byte
}

func (m *Message) size() int { return len(m.Header) + len(m.Data) }

// Reply queues a message.
func (s *Session[C]) Reply(m Message) {
	s.Lock()
	defer s.Unlock()
	s.Post(m)
}

// Post is Reply with the lock held.
func (s *Session[C]) Post(m Message) {
	s.urgent = append(s.urgent, m)
	s.backlog += m.size()
	s.sendable.Signal()
}

// send writes batches until the session stops. After an error it carries on into the closed
// socket, so that tasks have only one way to end.
func (s *Session[C]) send() {
	var ended []C
	s.Lock()
	defer s.Unlock()
	for s.awaitOutput() {
		s.gatherUrgent()
		ended = s.gatherFinished(ended[:0])
		s.Unlock()
		s.flush()
		s.Lock()
		for _, c := range ended {
			s.recycle(c)
		}
	}
}

func (s *Session[C]) awaitOutput() bool {
	for len(s.urgent) == 0 && len(s.finished) == 0 {
		if s.stopped {
			return false
		}
		s.sendable.Wait()
	}
	// The scheduler runs a goroutine that was just woken ahead of those already waiting, which
	// would make every batch one reply long. Let the workers that can run finish first.
	if s.executing > 0 && len(s.urgent) == 0 {
		s.Unlock()
		runtime.Gosched()
		s.Lock()
	}
	return true
}

func (s *Session[C]) flush() {
	defer s.config.Out.empty()
	if err := s.topUp(s.config.Out.seal()); errors.Is(err, os.ErrDeadlineExceeded) {
		s.GiveUp("reading")
	} else if err != nil {
		s.config.Socket.Close()
	}
}

// topUp writes a batch, and keeps the socket's buffer full meanwhile. Linux wakes a writer only
// once a third of the buffer is free, and on a long link that buffer is the whole window.
// The tries grow rarer while the initiator takes nothing.
func (s *Session[C]) topUp(unsent *net.Buffers) error {
	const soonest = 2 * time.Millisecond
	for pause, waited := soonest, time.Duration(0); ; pause *= 2 {
		pause = min(pause, s.config.Stall-waited)
		start := time.Now()
		_ = s.config.Socket.SetWriteDeadline(start.Add(pause)) // if it fails, so does the write
		n, err := unsent.WriteTo(s.config.Socket)
		if waited += time.Since(start); !errors.Is(err, os.ErrDeadlineExceeded) || waited >= s.config.Stall {
			return err
		}
		if n > 0 {
			pause = soonest / 2
		}
	}
}

// The rest of this file runs with the lock held.

func (s *Session[C]) gatherUrgent() {
	if len(s.urgent) == 0 {
		return
	}
	for i := range s.urgent {
		s.protocol.Encode(&s.urgent[i])
		s.backlog -= s.urgent[i].size()
	}
	clear(s.urgent)
	s.urgent = s.urgent[:0]
	s.settled.Signal()
}

// gatherFinished fills the batch, and adds to ended the tasks that have nothing more to send.
func (s *Session[C]) gatherFinished(ended []C) []C {
	for len(ended) < len(s.finished) && !s.config.Out.full() {
		c := s.finished[len(ended)]
		if c.Aborted() {
			s.Retire(c)
		}
		if c.Aborted() || s.protocol.Answer(c) {
			ended = append(ended, c)
		}
	}
	s.finished = slices.Delete(s.finished, 0, len(ended))
	return ended
}
