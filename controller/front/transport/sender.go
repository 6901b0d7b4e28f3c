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

// The batch has one owner at a time.
type outputState uint8

const (
	outputFree     outputState = iota
	outputOffering             // whoever called sendNow
	outputWaiting              // the sender
)

func (s *Session[C]) hasOutput() bool { return len(s.urgent) > 0 || len(s.finished) > 0 }

// sendNow sends one batch, as far as the socket takes it at once. The lock is held, and let go meanwhile.
func (s *Session[C]) sendNow() {
	if s.output != outputFree || !s.hasOutput() {
		return
	}
	s.output = outputOffering
	s.gatherUrgent()
	s.gatherFinished()
	s.Unlock()
	unsent := s.config.Out.seal()
	s.config.In.source.offer(unsent)
	s.Lock()
	if s.output = outputWaiting; len(*unsent) == 0 {
		s.batchSent()
	}
	if s.output == outputWaiting || s.hasOutput() || s.stopped {
		s.sendable.Signal()
	}
}

func (s *Session[C]) batchSent() {
	s.config.Out.empty()
	for _, c := range s.ended {
		s.recycle(c)
	}
	s.ended, s.output = s.ended[:0], outputFree
}

// send writes batches until the session stops. After an error it carries on into the closed
// socket, so that tasks have only one way to end.
func (s *Session[C]) send() {
	s.Lock()
	defer s.Unlock()
	for {
		switch {
		case s.output == outputWaiting:
			s.Unlock()
			s.flush()
			s.Lock()
			s.batchSent()
		case s.output == outputFree && s.hasOutput():
			s.yieldToWorkers()
			s.sendNow()
		case s.output == outputFree && s.stopped:
			return
		default:
			s.sendable.Wait()
		}
	}
}

// The scheduler runs a goroutine that was just woken ahead of those already waiting, which would
// make every batch one reply long.
func (s *Session[C]) yieldToWorkers() {
	if s.executing > 0 && len(s.urgent) == 0 {
		s.Unlock()
		runtime.Gosched()
		s.Lock()
	}
}

func (s *Session[C]) flush() {
	if err := s.topUp(&s.config.Out.unsent); errors.Is(err, os.ErrDeadlineExceeded) {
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

// gatherFinished fills the batch.
func (s *Session[C]) gatherFinished() {
	for len(s.ended) < len(s.finished) && !s.config.Out.full() {
		c := s.finished[len(s.ended)]
		if c.Aborted() {
			s.Retire(c)
		}
		if c.Aborted() || s.protocol.Answer(c) {
			s.ended = append(s.ended, c)
		}
	}
	s.finished = slices.Delete(s.finished, 0, len(s.ended))
}
