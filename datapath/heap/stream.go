package heap

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
)

// minBatches of a stream are one that fills, and one that is being written.
const minBatches = 2

// stream packs containers into batches, and writes each batch as one stripe.
//
// A stripe counts only if every one of its drives took it. If one fails, its
// containers are written again elsewhere, so nothing is ever recorded with less
// than full parity, and a drive that returns holds all that it is said to hold.
// If there is no elsewhere they stay in memory, readable, until resume.
type stream struct {
	heap    *Heap
	writing sync.WaitGroup
	// logging is set if the last commit referred to the stream's blocks.
	logging atomic.Bool

	mu       sync.Mutex
	freed    sync.Cond
	writer   *stripe.Writer
	idle     []*workspace // nil entries are not allocated yet
	filling  *batch
	inFlight []*batch
	stuck    []*batch
}

type workspace struct {
	memory []byte
	coder  erasure.Coder
}

type batch struct {
	*workspace
	containers []*builder
	current    *builder // the last container, until it has ended
	used       int      // by those that have
	limit      int
	unlogged   int // bytes that no commit has made durable

	done chan struct{}
	err  error
}

func (h *Heap) newStream(batches int) *stream {
	s := &stream{heap: h, writer: h.stripes.NewWriter(stripe.Heap), idle: make([]*workspace, batches)}
	s.freed.L = &s.mu
	return s
}

func wait(batches []*batch) (err error) {
	for _, b := range batches {
		<-b.done
		err = cmp.Or(err, b.err)
	}
	return err
}

func (s *stream) append(kind Kind, blocks []Block, ids []ID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range blocks {
		length := len(blocks[i].Frame)
		if b := s.filling; b == nil || !b.takes(length, s.heap.containerLimit()) {
			if err := s.openContainer(kind, length); err != nil {
				return err
			}
		}
		ids[i] = s.filling.current.append(&blocks[i])
		s.filling.unlogged += blocks[i].Size()
	}
	return nil
}

func (b *batch) takes(frameLength, containerLimit int) bool {
	c := b.current
	return c != nil && c.Blocks < SlotCount && c.sizeWith(frameLength) <= min(containerLimit, b.limit-b.used)
}

func (b *batch) endContainer() {
	if b.current != nil {
		b.current.end()
		b.used, b.current = b.used+b.current.Size(), nil
	}
}

func (s *stream) openContainer(kind Kind, frameLength int) error {
	b, err := s.batchWithRoom(directoryHeaderSize + blockOverhead + frameLength)
	if err == nil {
		b.current, err = s.heap.openContainer(kind, b.memory[b.used:])
	}
	if err == nil {
		b.containers = append(b.containers, b.current)
	}
	return err
}

// add takes a copy of a container that is already sealed.
func (s *stream) add(c *builder) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	b, err := s.batchWithRoom(c.Size())
	if err != nil {
		return err
	}
	copy(b.memory[b.used:], c.bytes())
	c.memory = b.memory[b.used:]
	b.containers, b.used = append(b.containers, c), b.used+c.Size()
	return nil
}

// batchWithRoom returns the filling batch, with no container open and size bytes to spare.
func (s *stream) batchWithRoom(size int) (*batch, error) {
	for {
		if b := s.filling; b != nil {
			if b.endContainer(); b.used+size <= b.limit {
				return b, nil
			}
			s.dispatch()
		}
		if len(s.stuck) > 0 {
			return nil, s.stuck[0].err
		}
		if len(s.idle) == 0 {
			s.freed.Wait()
			continue
		}
		// Stop where the segment does, so that none of it is wasted.
		room, err := s.writer.Room(size)
		if err != nil {
			return nil, err
		}
		space := s.idle[len(s.idle)-1]
		if s.idle = s.idle[:len(s.idle)-1]; space == nil {
			space = &workspace{memory: buffer.Aligned(s.heap.config.BatchSize + stripe.Slack)}
		}
		s.filling = &batch{workspace: space, limit: min(room, s.heap.config.BatchSize), done: make(chan struct{})}
	}
}

// dispatch starts writing the filling batch.
func (s *stream) dispatch() {
	b := s.filling
	if b == nil {
		return
	}
	b.endContainer()
	if s.filling = nil; b.used == 0 {
		s.idle = append(s.idle, b.workspace)
		return
	}
	s.inFlight = append(s.inFlight, b)
	at, err := s.writer.Reserve(b.used)
	urgency := shelf.Background
	if s.logging.Load() && b.unlogged >= s.heap.config.DirectSize || len(s.idle) == 0 { // a commit waits, or the next batch will
		urgency = shelf.Awaited
	}
	s.writing.Go(func() {
		for _, c := range b.containers {
			if c.directory == nil { // only now, so that writes do not wait for it under the lock
				c.seal()
			}
		}
		if err == nil {
			err = s.write(at, b.memory[:b.used], &b.coder, b.containers, urgency)
		}
		if errors.Is(err, stripe.ErrDriveFailed) || errors.Is(err, stripe.ErrTooLarge) {
			b.err = s.scatter(b)
		} else {
			b.err = err
		}
		s.finish(b)
	})
}

func (s *stream) write(at stripe.Stripe, data []byte, coder *erasure.Coder, containers []*builder, urgency shelf.Urgency) error {
	defer s.heap.stripes.Settle(at)
	if err := s.heap.stripes.Write(&at, data, coder, urgency); err != nil {
		return err
	}
	offset := 0
	for _, c := range containers {
		if !c.installed {
			if err := s.heap.install(s, c, at, offset); err != nil {
				return err
			}
		}
		c.installed, offset = true, offset+c.Size()
	}
	return nil
}

// scatter writes each container as a stripe of its own, which fits however narrow segments have become.
func (s *stream) scatter(b *batch) error {
	memory := buffer.Aligned(s.heap.largestContainer() + stripe.Slack)
	var coder erasure.Coder
	for _, c := range b.containers {
		for !c.installed {
			s.mu.Lock()
			at, err := s.writer.Reserve(c.Size())
			s.mu.Unlock()
			if err == nil {
				err = s.write(at, memory[:copy(memory, c.bytes())], &coder, []*builder{c}, shelf.Awaited)
			}
			if err != nil && !errors.Is(err, stripe.ErrDriveFailed) {
				return err
			}
		}
	}
	return nil
}

func (s *stream) finish(b *batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight = slices.DeleteFunc(s.inFlight, func(other *batch) bool { return other == b })
	if b.err == nil {
		s.idle = append(s.idle, b.workspace)
	} else {
		s.stuck = append(s.stuck, b)
	}
	close(b.done)
	s.freed.Broadcast()
}

// flush dispatches what is buffered, and returns the batches to wait for.
func (s *stream) flush() []*batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dispatch()
	return slices.Concat(s.stuck, s.inFlight)
}

func (s *stream) closeSegment() []*batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dispatch()
	s.writer.Close()
	return slices.Concat(s.stuck, s.inFlight)
}

func (s *stream) resume() error {
	for _, b := range s.flush() {
		if <-b.done; b.err == nil {
			continue
		}
		if err := s.scatter(b); err != nil {
			return err
		}
		s.mu.Lock()
		s.stuck = slices.DeleteFunc(s.stuck, func(other *batch) bool { return other == b })
		if b.workspace != nil {
			s.idle = append(s.idle, b.workspace)
		}
		s.mu.Unlock()
	}
	return nil
}

func (s *stream) dropStuck() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.stuck {
		s.idle = append(s.idle, b.workspace)
	}
	s.stuck = nil
}
