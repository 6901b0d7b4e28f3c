package items

import (
	"iter"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

const (
	// warmFor is how soon, in seconds, an item must be read again for it to be worth memory.
	warmFor = 300
	// A Lookahead takes at most maxLookahead bytes, of records that are no longer than a quarter of that.
	maxLookahead = 128 << 10
)

// An Origin says which record an item was read from.
type Origin struct {
	hash  keyindex.Hash
	place itemlog.Place
}

// want is to follow the reading of the entry, which is then no later than the log's tail.
func (s *Store) want(e keyindex.Entry, now uint32) itemlog.Want {
	return itemlog.Want{Place: e.Place(s.log.Tail()), Warm: e.Fetched() && e.Idle(now) < warmFor}
}

// Get returns a key's item. If use is set, that counts as a read of it. Ahead may be nil.
func (s *Store) Get(key []byte, room Room, use bool, ahead *Lookahead) (item Item, found bool, err error) {
	now := s.now()
	if err := s.clearIfDue(now); err != nil {
		return Item{}, false, err
	}
	return s.get(s.secret.Hash(key), key, room, now, use, ahead)
}

// Use counts as a read of a key, without one.
func (s *Store) Use(key []byte) { s.index.Use(s.secret.Hash(key), s.now()) }

// Length returns about how long a key's record is, from the index alone, or zero.
func (s *Store) Length(key []byte) int {
	e, _ := s.index.Find(s.secret.Hash(key))
	return e.Length()
}

func (s *Store) find(h keyindex.Hash, now uint32, use bool) (keyindex.Entry, bool) {
	if use {
		return s.index.Use(h, now)
	}
	return s.index.Find(h)
}

func (s *Store) get(h keyindex.Hash, key []byte, room Room, now uint32, use bool, ahead *Lookahead) (Item, bool, error) {
	for {
		e, found := s.find(h, now, use)
		if !found {
			return Item{}, false, nil
		}
		var err error
		r, w := itemlog.Record{Heading: itemlog.Heading{Expires: e.Expires}}, s.want(e, now)
		if !expired(e.Expires, now) && (ahead == nil || !s.log.Take(&ahead.batch, w.At, &r)) {
			err = s.log.Read(w, room, &r)
		}
		switch {
		case err == nil && expired(r.Expires, now):
			if s.tally.count(FoundExpired, use); s.surelyExpired(r.Expires, now) && s.index.Drop(h, e) {
				s.tally.reclaimed(e)
			}
			return Item{}, false, nil
		case err == nil && string(r.Key) != string(key):
			return Item{}, false, nil
		case err == nil:
			item := itemOf(&r)
			item.Fetched, item.Idle, item.Origin = e.Fetched(), e.Idle(now), Origin{h, w.Place}
			return item, true, nil
		case s.index.Holds(h, e): // so the cleaner has not just taken it from under us
			s.tally.count(Damaged, true)
			return Item{}, false, err
		}
	}
}

func itemOf(r *itemlog.Record) Item {
	return Item{Value: r.Value, Flags: r.Flags, Expires: r.Expires, CAS: r.CAS, Marks: r.Marks, Reply: r.Reply}
}

// Reread returns the Reply of an item again, or nil. If the cleaner has passed its
// record since, that is the key's present one, which the caller must check is the same.
func (s *Store) Reread(o Origin, room Room) []byte {
	var r itemlog.Record
	if o.place.At >= s.log.Head() && s.log.Read(itemlog.Want{Place: o.place, Warm: true}, room, &r) == nil {
		return r.Reply
	}
	if e, found := s.index.Find(o.hash); found && s.log.Read(s.want(e, s.now()), room, &r) == nil {
		return r.Reply
	}
	return nil
}

// A Lookahead holds the records of keys that one client is about to get. Get uses one only if it is still the key's.
type Lookahead struct{ batch itemlog.Batch }

// Reset empties it, and lets go of its memory.
func (a *Lookahead) Reset() { a.batch.Reset() }

// ReadAhead reads the records of the first few keys, with one wait for the drives, and returns
// how many keys that covers. If room returns nil, it covers none.
func (s *Store) ReadAhead(a *Lookahead, keys [][]byte, room Room) (covered int) {
	a.Reset()
	now := s.now()
	for _, key := range keys {
		if e, found := s.index.Find(s.secret.Hash(key)); found && !expired(e.Expires, now) && e.Length() <= maxLookahead/4 {
			if a.batch.Size()+e.Length() > maxLookahead {
				break
			}
			a.batch.Add(s.want(e, now))
		}
		covered++
	}
	if a.batch.Len() > 1 {
		memory := room(a.batch.Size())
		if memory == nil {
			return 0
		}
		s.log.Fetch(&a.batch, memory)
	}
	return covered
}

// GetDirect is Get that leaves only the item's Reply, in a conduit, and returns its
// length. If that is zero the key may still be there, and Get will say.
func (s *Store) GetDirect(key []byte, room Room, c *itemlog.Conduit) (length int) {
	h, now := s.secret.Hash(key), s.now()
	e, found := s.index.Find(h)
	if w := s.want(e, now); found && w.Warm && !s.clearIsDue(now) {
		length = s.log.Splice(w.Place, key, now, room, c)
	}
	if length > 0 {
		s.index.Use(h, now)
	}
	return length
}

// A Listing describes an item.
type Listing struct {
	itemlog.Heading
	Fetched bool
	Idle    uint32
}

// All yields each item that is there throughout, once, and leaves out those that cannot be read. A key is valid until the next.
func (s *Store) All() iter.Seq[Listing] {
	return func(yield func(Listing) bool) {
		memory := make([]byte, itemlog.HeadingRoom)
		for h := range s.index.All() {
			if l, found := s.describe(h, func(n int) []byte { return memory[:n] }); found && !yield(l) {
				return
			}
		}
	}
}

func (s *Store) describe(h keyindex.Hash, room Room) (Listing, bool) {
	for {
		now := s.now()
		e, found := s.index.Find(h)
		if !found || expired(e.Expires, now) || s.clearIsDue(now) {
			return Listing{}, false
		}
		if heading, err := s.log.ReadHeading(e.Place(s.log.Tail()), room); err == nil || s.index.Holds(h, e) {
			return Listing{heading, e.Fetched(), e.Idle(now)}, err == nil && !expired(heading.Expires, now)
		}
	}
}
