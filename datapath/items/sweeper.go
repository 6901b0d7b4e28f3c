package items

import "github.com/basalt-storage/basalt/datapath/items/keyindex"

const (
	// freeLooks at places in the index are taken each second, whatever they find. They cost about a millisecond.
	freeLooks = 1 << 20
	// Beyond those, a sweep goes on for as long as one part in worthPart of what it meets has expired.
	worthPart = 200
)

// A sweeper takes expired items out of the index, so that they do not count towards the size.
//
// It goes round the shards, each of which is a fair sample of the whole, and the next of which has been
// left longest. So once one yields little, too few items have expired anywhere to be worth a live one's place.
type sweeper struct {
	shard int
	// The second in which it last finished, and whether the store was full.
	finished uint32
	wasFull  bool
}

// sweep reports whether there is more to be had.
func (s *Store) sweep() (more bool) {
	w, now, full := &s.cleaner.sweeper, s.now(), s.full()
	if w.finished == now && (w.wasFull || !full) {
		return false
	}
	limit := now
	if !full || s.config.Durable { // whose hidden items go only with the head, so that none comes back after a delete
		limit = uint32(min(int64(now), s.config.Earliest().Unix()))
	}
	var looked int64
	for i := 0; i < keyindex.Shards && looked < freeLooks; i++ {
		swept := s.index.Expire(w.shard, limit)
		s.tally.swept(swept)
		w.shard, looked = (w.shard+1)%keyindex.Shards, looked+swept.Looked
		more = swept.Count*worthPart > swept.Looked || swept.Bytes*worthPart*keyindex.Shards > s.index.Bytes()
	}
	if s.tally.count(Sweeps, looked > 0); more && looked >= freeLooks {
		return true
	}
	w.finished, w.wasFull = now, full
	return false
}
