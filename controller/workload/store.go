package workload

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// The history takes at most one part in spacePart of the usable space, and leaves the last such part to hosts.
	spacePart = 100
	// storedFrames is the sum of the stored tiers' rings.
	storedFrames = 1428

	placeSize, tierSize = maxBlocks * engine.BlockSize, 1 << 30
	// readers share the steps of one query, which may each need a drive.
	readers = 8
)

const storeRecords catalog.Records[storeRecord] = "load-history"

type storeRecord struct {
	Map engine.MapID `json:"map"`
}

// A store has each step's frame at a fixed place in a sparse map, where the one of a ring earlier was.
// One goroutine at a time may change it, beside any number that read.
type store struct {
	catalog  *catalog.Catalog
	id       engine.MapID
	contents atomic.Pointer[engine.Map] // nil until there is something to store
}

func loadStore(cat *catalog.Catalog) *store {
	s := &store{catalog: cat}
	if err := s.open(); err != nil {
		cat.Log.Warn("the history of the load cannot be read", "error", err)
	}
	return s
}

// open succeeds if there is no map.
func (s *store) open() error {
	var r storeRecord
	if err := storeRecords.Load(s.catalog, &r); err != nil {
		return err
	}
	if m, err := s.catalog.Engine.Map(r.Map); err == nil {
		s.id = r.Map
		s.contents.Store(m)
	}
	return nil
}

// create looks first, since a transaction that failed may have taken effect.
func (s *store) create() error {
	if s.contents.Load() != nil {
		return nil
	}
	if err := s.open(); err != nil || s.contents.Load() != nil {
		return err
	}
	err := s.catalog.Update(func(t *engine.Txn) {
		storeRecords.Put(t, catalog.Sole, storeRecord{t.CreateMap(engine.Itself)})
	})
	return errors.Join(err, s.open())
}

func (s *store) writable(status engine.Status) bool {
	return !s.catalog.IsHeld() && status.State < engine.ReadOnly
}

// room is how many entries a frame may have, and zero while nothing is to be written.
func (s *store) room() int {
	status := s.catalog.Engine.Status()
	share := status.UsableBytes / spacePart
	if !s.writable(status) || status.Full || status.StoredBytes > status.UsableBytes-share {
		return 0
	}
	return entriesPerBlock * int(min(max(1, share/storedFrames/engine.BlockSize), maxBlocks))
}

func placeOf(t tier, step int64) int64 {
	return int64(t-byMinute)*tierSize + step%tiers[t].kept*placeSize
}

// add adds to whatever is stored of the frame's step.
func (s *store) add(t tier, f frame, limit int) error {
	m, at := s.contents.Load(), placeOf(t, f.step)
	f = f.plus(readFrame(m, at, f.step)).within(limit)
	data := f.encode()
	if err := m.Write(data, at, false); err != nil || len(data) == placeSize {
		return err
	}
	rest, length := at+int64(len(data)), int64(placeSize-len(data))
	if _, mapped, err := m.Extent(rest, engine.BlockSize); err == nil && !mapped {
		return nil
	}
	return m.Unmap(rest, length, false)
}

func (s *store) flush() error { return s.contents.Load().Flush() }

// dropLosses makes gaps of what damage has taken, so that the array is whole again without anybody's doing.
func (s *store) dropLosses() error {
	m := s.contents.Load()
	if m == nil {
		return nil
	}
	lost := s.catalog.Engine.Losses().Of(s.id)
	if len(lost.Spans) == 0 || !s.writable(s.catalog.Engine.Status()) {
		return nil
	}
	for _, span := range lost.Spans {
		if err := m.Unmap(span.Offset, span.Length, false); err != nil {
			return err
		}
	}
	return m.Flush()
}

// fill reads the frames of some steps, with one subject or, if only is nil, with all.
func (s *store) fill(t tier, frames []frame, only *subject) {
	m := s.contents.Load()
	if m == nil || len(frames) == 0 {
		return
	}
	var reading sync.WaitGroup
	for part := range slices.Chunk(frames, (len(frames)+readers-1)/readers) {
		reading.Go(func() {
			search := searcher{contents: m, block: make([]byte, engine.BlockSize)}
			for i, f := range part {
				if only == nil {
					part[i] = readFrame(m, placeOf(t, f.step), f.step)
				} else {
					part[i] = search.find(placeOf(t, f.step), f.step, *only)
				}
			}
		})
	}
	reading.Wait()
}

// readBlock finds no blocks if this one is damaged, or of another step.
func readBlock(m *engine.Map, block []byte, at, step int64) (_ frame, blocks int) {
	if m.Read(block, at) == nil {
		if f, blocks := decodeBlock(block); blocks > 0 && f.step == step {
			return f, blocks
		}
	}
	return frame{step: step}, 0
}

// readFrame gives all of a frame, or nothing: a part would pass for a time when the rest were idle.
func readFrame(m *engine.Map, at, step int64) frame {
	whole, blocks := readBlock(m, make([]byte, engine.BlockSize), at, step)
	if blocks <= 1 {
		return whole
	}
	data := make([]byte, blocks*engine.BlockSize)
	if m.Read(data, at) != nil {
		return frame{step: step}
	}
	whole.entries = make([]entry, 0, blocks*entriesPerBlock)
	for block := range slices.Chunk(data, engine.BlockSize) {
		part, _ := decodeBlock(block)
		if part.step != step {
			return frame{step: step}
		}
		whole.entries = append(whole.entries, part.entries...)
	}
	return whole
}

// A searcher finds one subject in frame after frame. It bisects each from the block where it ended in
// the last, which is nearly always the right one.
type searcher struct {
	contents *engine.Map
	block    []byte
	last     int
}

func (s *searcher) find(at, step int64, wanted subject) frame {
	read := func(n int) (frame, int) { return readBlock(s.contents, s.block, at+int64(n)*engine.BlockSize, step) }
	n := s.last
	f, blocks := read(n)
	if blocks == 0 && n > 0 { // this frame may be shorter
		n = 0
		f, blocks = read(n)
	}
	for low, high := 0, blocks-1; len(f.entries) > 0; f, _ = read(n) {
		switch {
		case wanted.compare(f.entries[0].subject) < 0:
			high = n - 1
		case wanted.compare(f.entries[len(f.entries)-1].subject) > 0:
			low = n + 1
		default:
			high = -1
		}
		if low > high {
			s.last = n
			break
		}
		n = (low + high) / 2
	}
	return f.narrowed(&wanted)
}
