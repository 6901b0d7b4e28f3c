package items

import (
	"cmp"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

const defaultChunk = 1 << 20

// Open loads a store's index. It needs to write nothing, so a read-only array can still be read.
func Open(config Config) (*Store, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	if config.Earliest == nil {
		config.Earliest = config.Now
	}
	config.Chunk = cmp.Or(config.Chunk, defaultChunk)
	places := min(itemlog.PlacesMemory(logSizeFor(config.Size)), config.Budget.Limit/placesPart)
	s := &Store{config: config, fixedMemory: MemoryFloor + places}
	s.goal.Store(config.Size)
	s.index.Charge = config.Budget.charge
	c := &s.cleaner
	c.due, c.stop, c.window = make(chan struct{}, 1), make(chan struct{}), make([]byte, itemlog.MaxRoom)
	c.progress.L, c.judge.credit = &c.mu, config.Size/creditPart/2
	if err := s.load(places); err != nil {
		s.index.Clear()
		return nil, err
	}
	s.size.Store(max(config.Size, s.log.Size()))
	config.Budget.stores.Add(1)
	config.Budget.charge(s.fixedMemory)
	s.workers.Go(s.clean)
	return s, nil
}

func (s *Store) load(placesMemory int64) (err error) {
	block, c := make([]byte, base.BlockSize), &s.config
	if err := c.Map.Read(block, 0); err != nil {
		return err
	}
	if s.header, err = decodeHeader(block); err != nil {
		return err
	}
	h := &s.header
	s.secret, s.log = h.secret, itemlog.New(itemlog.Config{
		Map: c.Map, Offset: logArea, Salt: h.salt, Chunk: c.Chunk, Durable: c.Durable, Prepare: s.ensureHeader,
		Hot: &c.Budget.hot, PlacesMemory: placesMemory,
	})
	s.clearAt.Store(h.clearAt)
	s.imaged.Store(int64(h.replayFrom))
	if !h.stored {
		return nil
	}
	if err := s.loadImage(); err != nil {
		return err
	}
	tail, err := s.replay(max(h.head, h.replayFrom))
	if err == nil {
		err = s.log.Resume(h.head, tail)
	}
	s.dropBefore(h.head) // the cleaner has passed these since
	return err
}

// replay applies the records from one on to the index, and returns where they end.
func (s *Store) replay(from itemlog.Position) (itemlog.Position, error) {
	scanner, now := s.log.Scan(from, from+itemlog.RingSize, s.cleaner.window), s.now()
	for {
		var r itemlog.Record
		heading, ok, err := scanner.Heading()
		if ok {
			ok, err = scanner.Record(&heading, &r)
		}
		if !ok || err != nil {
			return scanner.At, err
		}
		if h := s.secret.Hash(r.Key); r.Marks&itemlog.Tombstone != 0 || s.surelyExpired(r.Expires, now) {
			s.index.Remove(h)
		} else {
			s.index.Put(h, itemlog.Place{At: scanner.At, Length: r.Length}, r.Expires, now, true)
		}
		scanner.Skip(&heading)
	}
}

// hasLeftovers reports whether the map may have records from before a crash, which nothing refers to.
func (s *Store) hasLeftovers() bool {
	if s.started.Load() {
		return false
	}
	s.heading.Lock()
	defer s.heading.Unlock()
	return !s.header.stored
}

// start comes before this run's first change. If there was no header, it clears
// away what a crash left. If the store is not durable, it takes the header away.
func (s *Store) start() error {
	if s.started.Load() {
		return nil
	}
	s.heading.Lock()
	defer s.heading.Unlock()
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
	if s.closed.Load() {
		return ErrClosed
	}
	// The index goes first, for those who are reading. If the unmap fails, the next change does it.
	s.index.Clear()
	s.clearAt.Store(0)
	s.cleaner.report(nil)
	return s.log.Reset(func(next itemlog.Position) error {
		s.heading.Lock()
		defer s.heading.Unlock()
		s.header = header{secret: s.secret, salt: s.header.salt, head: next, replayFrom: next}
		s.imaged.Store(int64(next))
		err := s.config.Map.Unmap(0, mapEnd, true)
		s.started.Store(err == nil)
		return err
	})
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
	s.index.Clear()
	s.config.Budget.stores.Add(-1)
	s.config.Budget.charge(-s.fixedMemory)
	return err
}
