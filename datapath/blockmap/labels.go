package blockmap

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/heap"
)

// A Label stands for some trees. What it says of them is the caller's affair.
type Label uint32

// LabelBytes is about the memory that a Labeller takes for each page, with its share of the tables.
const LabelBytes = 8

// A Labeller is Trace for those who must know which trees reach an id. It only reads.
//
// Since it goes a level at a time, every parent of a page has been seen before the page itself.
// So a shared page is still read once, and hands the joined label of all its trees to its children.
type Labeller struct {
	Forest  *Forest
	Workers *crew.Crew
	// Join returns the label for the trees of two labels together.
	Join func(a, b Label) Label
	// Visit gets the ids of pages and of blocks, zeros included, from several workers at once.
	Visit func(Label, []heap.ID)
	// Unreadable hears of a page that cannot be read. The trace goes on without it.
	Unreadable func()

	scratch []*traceScratch // by worker
	mu      sync.Mutex      // guards the level below the one being read
	levels  [maxHeight + 1]map[heap.ID]*labelledPages
	wanted  func(leaf heap.ID) bool
}

// labelledPages are those of one container.
type labelledPages struct {
	slots  heap.SlotSet
	labels []Label // in the order of the slots
}

// Trace visits all that lies under some trees, leaving out the leaves that are not wanted.
func (l *Labeller) Trace(ctx context.Context, trees []Tree, labels []Label, wanted func(leaf heap.ID) bool) (err error) {
	if l.wanted = wanted; l.scratch == nil {
		l.scratch = make([]*traceScratch, l.Workers.Size)
	}
	for height := range l.levels {
		l.levels[height] = map[heap.ID]*labelledPages{}
	}
	for i, t := range trees {
		l.add(t.Root, int(max(1, t.Height)), labels[i])
	}
	for height := maxHeight; height > 0 && err == nil; height-- {
		containers := slices.SortedFunc(maps.Keys(l.levels[height]), func(a, b heap.ID) int { return int(a.Number()) - int(b.Number()) })
		err = l.Workers.Each(ctx, len(containers), func(w *crew.Worker, i int) error { return l.container(w, containers[i], height) })
		l.levels[height] = nil
	}
	return err
}

func (l *Labeller) add(id heap.ID, height int, label Label) {
	if id <= heap.Lost || height == 1 && !l.wanted(id) {
		return
	}
	pages := l.levels[height][id.First()]
	if pages == nil {
		pages = &labelledPages{}
		l.levels[height][id.First()] = pages
	}
	if at := pages.slots.Rank(id.Slot()); pages.slots.Has(id.Slot()) {
		pages.labels[at] = l.Join(pages.labels[at], label)
	} else {
		pages.slots.Add(id.Slot())
		pages.labels = slices.Insert(pages.labels, at, label)
	}
}

func (l *Labeller) container(w *crew.Worker, first heap.ID, height int) (err error) {
	if l.scratch[w.Number] == nil {
		l.scratch[w.Number] = new(traceScratch)
	}
	s, pages := l.scratch[w.Number], l.levels[height][first]
	s.ids = s.ids[:0]
	for slot := range pages.slots.All() {
		s.ids = append(s.ids, first+heap.ID(slot))
	}
	for at := 0; at < len(s.ids) && err == nil; at += traceBatch {
		batch := s.ids[at:min(len(s.ids), at+traceBatch)]
		err = l.Forest.readEach(batch, s.encoded[:], &s.page, func(i int, unreadable error) error {
			label := pages.labels[at+i]
			switch l.Visit(label, batch[i:i+1]); {
			case unreadable != nil:
				l.Unreadable()
			case height == 1:
				l.Visit(label, s.page[:])
			default:
				l.descend(&s.page, height, label)
			}
			return nil
		})
		if err == nil {
			err = w.Pause()
		}
	}
	return err
}

func (l *Labeller) descend(branch *page, height int, label Label) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, child := range branch[:fanOut] {
		l.add(child, height-1, label)
	}
}
