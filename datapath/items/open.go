package items

import (
	"cmp"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
)

const defaultChunk = 1 << 20

// Open loads a store's index. It writes nothing, so a read-only array can still be read.
func Open(config Config) (*Store, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Earliest == nil {
		config.Earliest = config.Now
	}
	s := &Store{config: config}
	s.goal.Store(config.Size)
	s.index.budget = config.Budget
	s.cleaner.due, s.cleaner.stop, s.cleaner.window = make(chan struct{}, 1), make(chan struct{}), make([]byte, MaxRoom)
	s.cleaner.progress.L = &s.cleaner.mu
	if err := s.load(); err != nil {
		s.index.clear()
		return nil, err
	}
	s.size.Store(max(config.Size, s.log.size()))
	config.Budget.stores.Add(1)
	config.Budget.used.Add(MemoryFloor)
	s.workers.Go(s.clean)
	return s, nil
}

func (s *Store) load() (err error) {
	block := make([]byte, base.BlockSize)
	if err := s.config.Map.Read(block, 0); err != nil {
		return err
	}
	if s.header, err = decodeHeader(block); err != nil {
		return err
	}
	h, l := &s.header, &s.log
	s.secret = h.secret
	l.contents, l.salt, l.chunk, l.durable, l.prepare = s.config.Map, h.salt, cmp.Or(s.config.Chunk, defaultChunk), s.config.Durable, s.ensureHeader
	s.clearAt.Store(h.clearAt)
	s.imaged.Store(int64(h.replayFrom))
	if !h.stored {
		return nil
	}
	if err := s.loadImage(); err != nil {
		return err
	}
	now := s.now()
	tail, err := l.scan(max(h.head, h.replayFrom), s.cleaner.window, func(at position, r *record) (bool, error) {
		if r.Marks&tombstone != 0 || s.surelyExpired(&r.Item, now) {
			s.index.remove(s.secret.hash(r.key))
		} else {
			s.index.put(s.secret.hash(r.key), at, len(r.bytes), now, true)
		}
		return true, nil
	})
	if err != nil {
		return err
	}
	s.index.sweep(func(e entry) bool { return e.position(tail) < h.head }) // the cleaner has dropped these since
	l.skipTo(tail)
	l.head.Store(uint64(h.head))
	l.buffer = block[:tail-blockStart(tail)]
	return l.readBlocks(blockStart(tail), block)
}

// start comes before this run's first change. If there was no header, it clears
// away what a crash left. If the store is not durable, it takes the header away.
func (s *Store) start() error {
	if s.started.Load() {
		return nil
	}
	s.log.writing.Lock()
	defer s.log.writing.Unlock()
	var err error
	switch {
	case s.started.Load():
	case !s.header.stored:
		err = s.config.Map.Unmap(0, mapEnd, true)
	case !s.config.Durable:
		err = s.config.Map.Unmap(0, base.BlockSize, true)
	}
	s.started.Store(err == nil)
	return err
}

// Clear drops every item at the given time, or at once if that has come. It replaces any earlier such order.
func (s *Store) Clear(at time.Time) error {
	if err := cmp.Or(s.start(), s.clearIfDue(s.now())); err != nil {
		return err
	}
	s.keeping.Lock()
	defer s.keeping.Unlock()
	if at.Unix() <= int64(s.now()) {
		return s.clear()
	}
	if s.config.Durable {
		if err := s.writeHeader(func(h *header) { h.clearAt = at.Unix() }, true); err != nil {
			return err
		}
	}
	s.clearAt.Store(at.Unix())
	return nil
}

func (s *Store) clearIsDue(now uint32) bool {
	at := s.clearAt.Load()
	return at != 0 && at <= int64(now)
}

func (s *Store) clearIfDue(now uint32) error {
	if !s.clearIsDue(now) {
		return nil
	}
	if err := s.start(); err != nil {
		return err
	}
	s.keeping.Lock()
	defer s.keeping.Unlock()
	if !s.clearIsDue(now) {
		return nil
	}
	return s.clear()
}

// clear requires s.keeping.
func (s *Store) clear() error {
	s.world.Lock()
	defer s.world.Unlock()
	s.log.writing.Lock()
	defer s.log.writing.Unlock()
	if s.closed.Load() {
		return ErrClosed
	}
	// The index goes first, for those who are reading. If the unmap fails, the next change does it.
	s.index.clear()
	next := base.AlignUp(s.log.end())
	s.log.skipTo(next)
	s.header = header{secret: s.secret, salt: s.log.salt, head: next, replayFrom: next}
	s.imaged.Store(int64(next))
	s.clearAt.Store(0)
	s.cleaner.report(nil)
	err := s.config.Map.Unmap(0, mapEnd, true)
	s.started.Store(err == nil)
	return err
}

// Close saves the index, so that the next Open has everything.
func (s *Store) Close() error { return s.close(true) }

// Discard is Close for a store whose map is about to be deleted.
func (s *Store) Discard() { _ = s.close(false) }

func (s *Store) close(save bool) (err error) {
	s.world.Lock()
	again := s.closed.Swap(true)
	if s.world.Unlock(); again {
		return ErrClosed
	}
	close(s.cleaner.stop)
	s.workers.Wait()
	s.keeping.Lock()
	defer s.keeping.Unlock()
	if save && s.started.Load() {
		err = s.saveImage()
	}
	s.index.clear()
	s.config.Budget.stores.Add(-1)
	s.config.Budget.used.Add(-MemoryFloor)
	return err
}
