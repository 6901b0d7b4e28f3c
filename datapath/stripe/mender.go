package stripe

import (
	"bytes"
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/erasure"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

var (
	// ErrNoPlace means that every drive with room has a unit of the segment already.
	ErrNoPlace = errors.New("no other drive has room for the unit")
	// ErrRetired means that the collector has finished with the segment meanwhile.
	ErrRetired = errors.New("the segment is no longer in use")
)

// Hold keeps the collector from releasing any segment until what it returns is called.
type Hold func() (release func())

// Mender reads whole stripes, to scrub or to rebuild them, while the collector
// runs. One goroutine owns it, and it keeps its memory from one call to the next.
type Mender struct {
	store *Store
	hold  Hold
	// runSize is about how many bytes of data are read at a time.
	runSize int
	memory  *buffer.Buffer
}

// NewMender returns a mender that reads about runSize bytes at a time.
func (s *Store) NewMender(runSize int, hold Hold) *Mender {
	return &Mender{store: s, hold: hold, runSize: runSize, memory: buffer.New(0)}
}

// eachRun visits stripes that lie together, with the segment as it is at that time, and pauses in between.
func (m *Mender) eachRun(segment *Segment, stripes []Stripe, pause func() error, visit func(*Segment, []Stripe) error) error {
	for len(stripes) > 0 {
		count, rows := 1, int(stripes[0].Height)
		for ; count < len(stripes) && stripes[count].Row == stripes[0].Row+uint32(rows); count++ {
			if (rows+int(stripes[count].Height))*segment.DataShards()*base.BlockSize > m.runSize {
				break
			}
			rows += int(stripes[count].Height)
		}
		release, err := m.hold(), ErrRetired
		if now := m.store.successor(segment); now != nil {
			err = visit(now, stripes[:count])
		}
		if release(); err == nil {
			err = pause()
		}
		if err != nil {
			return err
		}
		stripes = stripes[count:]
	}
	return nil
}

// read returns the wanted shards of a run of stripes.
func (m *Mender) read(segment *Segment, run []Stripe, wanted shardSet) (rows, error) {
	last := run[len(run)-1]
	whole := Stripe{Segment: segment.ID, Row: run[0].Row, Height: uint16(last.Row-run[0].Row) + last.Height}
	if _, err := m.store.locate(Extent{Stripe: whole}); err != nil {
		return rows{}, err
	}
	if size := len(segment.Units) * whole.shardSize(); len(m.memory.Bytes) < size {
		m.memory = buffer.New(size)
	}
	return m.store.readRows(segment, whole, piece{to: whole.shardSize()}, wanted, m.memory, shelf.Background), nil
}

// shardsOf returns one stripe's part of each shard.
func (r rows) shardsOf(s Stripe) [][]byte {
	shards := make([][]byte, len(r.segment.Units))
	for i := range shards {
		shards[i] = r.of(i)[int(s.Row-r.stripe.Row)*base.BlockSize:][:s.shardSize()]
	}
	return shards
}

// complete computes the data shards that were not read, and reports whether there were enough others.
func (r rows) complete() bool {
	if r.unread.count() > r.segment.Parity {
		return false
	}
	erasure.Reconstruct(r.without(r.unread, r.memory), r.segment.Parity)
	return true
}

func (r rows) matches(s Stripe) bool {
	var sum uint32
	for _, shard := range r.shardsOf(s)[:r.segment.DataShards()] {
		sum = base.Checksum(uint64(sum), shard)
	}
	return sum == s.Sum
}

// Rebuild makes again, on other drives, the units of a settled segment that lie on the given ones,
// as many as there is a place for. Stripes are all that anything refers to in it, in order. Each is
// checked against its sum, so that no silent damage is copied.
//
// It returns the units that the segment no longer has. They may be freed once a checkpoint has
// recorded that, and its readers have left. Written hears of the bytes as they go out.
func (m *Mender) Rebuild(segment *Segment, stripes []Stripe, from shelf.Set, pause func() error, written func(int64)) (replaced []shelf.Unit, err error) {
	s, attachments := m.store, m.store.shelf.Attachments()
	next := *segment
	next.Units = slices.Clone(segment.Units)
	var targets shardSet
	var fresh []shelf.Unit
	for _, drives := range []shelf.Set{from &^ s.shelf.Readable(), from & s.shelf.Readable()} { // the lost before the leaving
		for shard, old := range segment.Units {
			if !drives.Has(old.Slot) {
				continue
			}
			if u, ok := s.shelf.AllocateApart(next.Drives()); ok {
				next.Units[shard], targets, fresh, replaced = u, targets|1<<shard, append(fresh, u), append(replaced, old)
			}
		}
	}
	if targets == 0 {
		return nil, ErrNoPlace
	}
	err = m.eachRun(segment, stripes, pause, func(now *Segment, run []Stripe) error {
		r, err := m.restore(now, run, targets)
		if err == nil {
			err = m.write(&next, r, targets)
			written(int64(targets.count() * r.size()))
		}
		return err
	})
	if err == nil {
		err = m.finish(segment, &next, fresh, attachments)
	}
	if err != nil {
		s.shelf.NoteUndiscarded()
		s.shelf.FreeDoubled(fresh...)
		return nil, err
	}
	return replaced, nil
}

// restore returns a run of stripes with the target shards right, from as few others as will do.
func (m *Mender) restore(segment *Segment, run []Stripe, targets shardSet) (rows, error) {
	s := m.store
	r, err := m.read(segment, run, s.fewest(segment, s.shelf.Flaws().Behind))
	if err != nil {
		return r, err
	}
	complete := r.complete()
	for _, stripe := range run {
		if complete && r.matches(stripe) {
			continue
		}
		right, _, err := s.repair(stripe)
		if err != nil {
			return r, err
		}
		for i, shard := range r.shardsOf(stripe) {
			copy(shard, right[i])
		}
	}
	if targets>>segment.DataShards() != 0 {
		erasure.Encode(r.shardsOf(r.stripe), segment.Parity)
	}
	return r, nil
}

func (m *Mender) write(next *Segment, r rows, targets shardSet) error {
	for shard, u := range next.Units {
		if targets.has(shard) && !m.store.trickle(u.Slot, m.store.offset(next, r.stripe, shard), r.of(shard)) {
			return ErrDriveFailed
		}
	}
	return nil
}

func (m *Mender) finish(segment, next *Segment, fresh []shelf.Unit, attachments int64) error {
	s := m.store
	flush := s.shelf.NewBatch().As(shelf.Background)
	defer flush.Release()
	for _, u := range fresh {
		flush.Flush(u.Slot)
	}
	if flush.Run() != 0 || s.shelf.Attachments() != attachments {
		return ErrDriveFailed
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, retired := s.retired[segment.ID]; retired || s.segments[segment.ID] != segment {
		return ErrRetired
	}
	s.segments[segment.ID], s.unsaved[segment.ID] = next, true
	return nil
}

// Scrub reads every shard of some stripes of a segment, parity too, and corrects what is wrong.
// It calls beyondParity, with the segment held, for each that has more damage than parity.
func (m *Mender) Scrub(segment *Segment, stripes []Stripe, pause func() error, beyondParity func(Stripe)) (found Findings, err error) {
	var coder erasure.Coder
	err = m.eachRun(segment, stripes, pause, func(now *Segment, run []Stripe) error {
		r, err := m.read(now, run, everyShard)
		if err != nil {
			return err
		}
		quick := r.unread&^m.store.absent(now) == 0 && r.complete() && r.agrees(&coder)
		for _, stripe := range run {
			if quick && r.matches(stripe) {
				continue
			}
			more, err := m.store.Scrub(stripe)
			if found.Wrong, found.Repaired = found.Wrong+more.Wrong, found.Repaired+more.Repaired; err != nil {
				beyondParity(stripe)
			}
		}
		return nil
	})
	return found, err
}

// agrees reports whether the parity that was read belongs to the data.
func (r rows) agrees(coder *erasure.Coder) bool {
	data := r.segment.DataShards()
	for i, shard := range coder.Protect(r.memory[:data*r.size()], data, r.segment.Parity) {
		if i >= data && !r.unread.has(i) && !bytes.Equal(shard, r.of(i)) {
			return false
		}
	}
	return true
}

// absent returns the shards whose drives cannot be read.
func (s *Store) absent(segment *Segment) (shards shardSet) {
	for shard, u := range segment.Units {
		if !s.shelf.Readable().Has(u.Slot) {
			shards |= 1 << shard
		}
	}
	return shards
}
