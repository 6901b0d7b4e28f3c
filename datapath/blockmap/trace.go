package blockmap

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/pagecache"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// PageSet is a set of pages, by the first id of their container.
type PageSet map[heap.ID]*heap.SlotSet

// Add puts a page in the set.
func (s PageSet) Add(id heap.ID) {
	slots := s[id.First()]
	if slots == nil {
		slots = new(heap.SlotSet)
		s[id.First()] = slots
	}
	slots.Add(id.Slot())
}

// Has reports whether a page is in the set.
func (s PageSet) Has(id heap.ID) bool {
	slots := s[id.First()]
	return slots != nil && slots.Has(id.Slot())
}

// Tracer is told of every id under some trees, by several workers at once.
type Tracer struct {
	// Pages gets the ids of pages, each once.
	Pages func([]heap.ID)
	// Leaf gets a leaf's own id and those in it, zeros included.
	Leaf func(heap.ID, []heap.ID)
	// Unreadable hears of a page that cannot be read, and why. The trace goes on without it.
	Unreadable func(heap.ID, error)
}

// traceBatch pages are decoded at a time, which keeps them in the processor's cache.
const traceBatch = 64

// Trace visits the pages of some trees, shared ones once, and returns their leaves.
//
// It goes a level at a time, and through each level container by container. So the pages are read
// in the order that they lie on the drives, whatever blocks they map, and the work splits evenly.
// A walk in the order of the blocks would take one read for each leaf of an aged map.
func (f *Forest) Trace(ctx context.Context, trees []Tree, workers *crew.Crew, tracer Tracer) (leaves PageSet, err error) {
	t := &trace{Forest: f, Tracer: tracer, scratch: make([]*traceScratch, workers.Size)}
	for height := range t.levels {
		t.levels[height] = PageSet{}
	}
	for _, tree := range trees {
		if tree.Root > heap.Lost {
			t.levels[max(1, tree.Height)].Add(tree.Root)
		}
	}
	for height := maxHeight; height > 0 && err == nil; height-- {
		containers := slices.SortedFunc(maps.Keys(t.levels[height]), func(a, b heap.ID) int { return int(a.Number()) - int(b.Number()) })
		err = workers.Each(ctx, len(containers), func(w *crew.Worker, i int) error { return t.container(w, containers[i], height) })
	}
	return t.levels[1], err
}

type trace struct {
	*Forest
	Tracer
	scratch []*traceScratch // by worker

	mu     sync.Mutex // guards the level below the one being read
	levels [maxHeight + 1]PageSet
}

type traceScratch struct {
	ids     []heap.ID
	encoded [traceBatch * base.BlockSize]byte
	page    page
}

func (t *trace) container(w *crew.Worker, first heap.ID, height int) error {
	if t.scratch[w.Number] == nil {
		t.scratch[w.Number] = new(traceScratch)
	}
	s := t.scratch[w.Number]
	s.ids = s.ids[:0]
	for slot := range t.levels[height][first].All() {
		s.ids = append(s.ids, first+heap.ID(slot))
	}
	t.Pages(s.ids)
	for batch := range slices.Chunk(s.ids, traceBatch) {
		err := t.readEach(batch, s.encoded[:], &s.page, func(i int, unreadable error) error {
			switch {
			case unreadable != nil:
				t.Unreadable(batch[i], unreadable)
			case height == 1:
				t.Leaf(batch[i], s.page[:])
			default:
				t.descend(&s.page, height)
			}
			return nil
		})
		if err == nil {
			err = w.Pause()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *trace) descend(branch *page, height int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, child := range branch[:fanOut] {
		if child > heap.Lost {
			t.levels[height-1].Add(child)
		}
	}
}

// readEach reads pages together, past the cache, which belongs to the hosts.
// It calls visit for each in turn, with the page in p or with the damage that it met.
func (f *Forest) readEach(ids []heap.ID, encoded []byte, p *page, visit func(i int, unreadable error) error) error {
	together := f.heap.ReadPages(ids, encoded, shelf.Background)
	for i, id := range ids {
		one, err := encoded[i*base.BlockSize:][:base.BlockSize], error(nil)
		if together != nil {
			err = f.heap.ReadPages(ids[i:i+1], one, shelf.Background)
		}
		switch {
		case err == nil:
			p.decode((*[base.BlockSize]byte)(one))
		case errors.Is(err, base.ErrLost): // what lay beneath it is about to be collected
			f.cache.Drop(pagecache.Key{Name: uint64(id)})
		case !errors.Is(err, base.ErrDamaged):
			return err
		}
		if err := visit(i, err); err != nil {
			return err
		}
	}
	return nil
}
