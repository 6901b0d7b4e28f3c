package heap

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/codec"
)

// Mover rewrites containers without their dead blocks. It is the one tool
// behind compaction, rebuild, evacuation and deep compression. One goroutine owns it.
type Mover struct {
	heap     *Heap
	from, to []byte
	unpacked []byte
	packed   []byte
}

// NewMover returns a mover with its own working memory.
func (h *Heap) NewMover() *Mover {
	return &Mover{
		heap: h, from: make([]byte, h.largestContainer()), to: make([]byte, h.largestContainer()),
		unpacked: make([]byte, codec.MaxFrameBlocks*base.BlockSize),
	}
}

// Outcome is what became of a container.
type Outcome uint8

// The outcomes.
const (
	// Moved containers need nothing in their old place any more.
	Moved Outcome = iota
	// Wrecked ones have left something there that cannot be read: some frames, or all of themselves.
	Wrecked
)

// Manner is how to move.
type Manner struct {
	// Deep compresses harder.
	Deep bool
	// shallow undoes that.
	shallow bool
	// Final gives up what cannot be read, instead of leaving it in case a drive returns.
	Final bool
}

// Move rewrites a container with only its marked blocks, or frees it if it has none. The table
// follows by the time FlushMoves returns. It fails with ErrDamaged only if the damage may pass.
func (m *Mover) Move(c *Container, marks *Marks, manner Manner) (Outcome, error) {
	return m.move(c, marks.condemn(c.First.Number()), manner)
}

// Surface undoes the deep compression of a container, if it has any, so that each block
// can be read by itself again. It needs no marks, since it keeps every block.
func (m *Mover) Surface(n Number) error {
	c, err := m.heap.container(n)
	if err == nil && c.Kind == DeepData && !c.Damaged && !c.Wounded {
		_, err = m.move(&c, everySlot, Manner{shallow: true})
	}
	return err
}

// GiveUp makes the loss of a block final, with that of any other in its container that cannot be read.
func (m *Mover) GiveUp(n Number) error {
	c, err := m.heap.container(n)
	if err == nil && c.Kind.holdsBlocks() {
		_, err = m.move(&c, everySlot, Manner{Final: true})
	}
	return err
}

func (m *Mover) move(c *Container, keep SlotSet, manner Manner) (Outcome, error) {
	if keep == (SlotSet{}) {
		return Moved, m.heap.release(c, free)
	}
	var s *source
	load := func() (err error) {
		s, err = m.load(c)
		return err
	}
	switch lasting, err := m.heap.Confirm(load(), load); {
	case lasting && manner.Final:
		return Moved, m.heap.release(c, gone)
	case lasting:
		return Wrecked, nil
	case err != nil:
		return Moved, err
	}
	manner.Deep = manner.Deep && c.Kind == Data
	r := rewrite{Mover: m, source: s, Manner: manner, keep: &keep, out: newBuilder(c.First, c.Kind, m.to)}
	for i := range s.frames {
		if err := r.take(&s.frames[i]); err != nil {
			return Moved, err
		}
	}
	if r.packRun(); r.out.Blocks == 0 {
		return Moved, m.heap.release(c, free)
	}
	if r.Deep {
		r.out.Kind = DeepData
	}
	if r.out.edition = c.edition + 1; r.shallow {
		r.out.Kind = Data // and it counts as written now
	} else {
		r.out.Written = c.Written
	}
	r.out.seal()
	if r.out.newlyWounded && !r.Final {
		return Wrecked, m.heap.moved.add(r.out)
	}
	return Moved, m.heap.moved.add(r.out)
}

// FlushMoves returns once every move so far is durable and in the table. If it
// fails, some moves are forgotten, and those containers are still where they were.
func (h *Heap) FlushMoves() error {
	defer h.moved.dropStuck()
	return wait(h.moved.flush())
}

func (h *Heap) release(c *Container, as Kind) error {
	h.changing.Lock()
	defer h.changing.Unlock()
	return h.setRow(&Container{First: c.First, Kind: as})
}
