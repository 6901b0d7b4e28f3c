package blockmap

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/heap"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/shelf/shelftest"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newForest has a cache small enough that pages are read back from the heap.
func newForest(t testing.TB) *Forest {
	const unitSize, driveSize = 256 << 10, 64 << 20
	drives := []*simdrive.Drive{simdrive.New("a", driveSize), simdrive.New("b", driveSize), simdrive.New("c", driveSize)}
	s := shelftest.Writable(t, shelf.Layout{Parity: 1, UnitSize: unitSize}, drives, 0)
	pages := table.NewPages(s, 1<<20)
	containers, err := table.Load(pages, 0, table.Root{})
	must(t, err)
	segments, err := table.Load(pages, 1, table.Root{})
	must(t, err)
	stripes, err := stripe.Open(s, segments, 1<<20)
	must(t, err)
	h := heap.Open(stripes, containers, heap.Totals{}, heap.Config{UnitSize: unitSize, DirectoryCache: 1 << 20, OnChange: func(_, _ *heap.Container) {}})
	t.Cleanup(h.Close)
	return NewForest(h, 64*base.BlockSize)
}

// modelled is a map, and what it should hold.
type modelled struct {
	*Map
	model map[Block]heap.ID
}

// edges are where a tree gains a level, and the ends of a map.
var edges = []Block{0, span(1), span(2), span(3), span(4), MaxBlocks}

// nearEdge picks a block within two leaves of one of the first few edges, often the first of a leaf.
func nearEdge(random *rand.Rand, few int) Block {
	block := int64(edges[random.IntN(few)]) + random.Int64N(4*leafBlocks) - 2*leafBlocks
	if random.IntN(3) == 0 {
		block -= block % leafBlocks
	}
	return Block(min(max(block, 0), MaxBlocks))
}

func (m modelled) set(random *rand.Rand, first Block) {
	ids := make([]heap.ID, min(Block(1+random.IntN(40)), MaxBlocks-first))
	for i := range ids {
		if delete(m.model, first+Block(i)); random.IntN(8) > 0 {
			ids[i] = heap.ID(1 + random.Uint64N(1<<63))
			m.model[first+Block(i)] = ids[i]
		}
	}
	m.Set(first, ids)
}

func (m modelled) clear(from, to Block) {
	m.Clear(from, to)
	maps.DeleteFunc(m.model, func(block Block, _ heap.ID) bool { return from <= block && block < to })
}

func (m modelled) checkLookup(t *testing.T, first Block) {
	ids := make([]heap.ID, min(leafBlocks+50, MaxBlocks-first))
	must(t, m.Lookup(first, ids))
	for i, id := range ids {
		if block := first + Block(i); id != m.model[block] {
			t.Fatalf("block %d is %v, want %v", block, id, m.model[block])
		}
	}
}

func (m modelled) checkExtent(t *testing.T, first, limit Block) {
	length, mapped, err := m.Extent(first, limit)
	var within Block
	for block := range m.model {
		if first <= block && block < first+length {
			within++
		}
	}
	if err != nil || length > limit || length == 0 && limit > 0 || mapped && within != length || !mapped && within != 0 {
		t.Fatalf("from %d: a run of %d (mapped: %t) has %d blocks, %v", first, length, mapped, within, err)
	}
}

// merge also checks that the tree holds exactly the model's ids.
func (m modelled) merge(t *testing.T) {
	tree, err := m.forest.Merge(m.Freeze(), func([]heap.ID) {})
	must(t, err)
	var found []heap.ID
	must(t, m.forest.Walk(tree, Visitor{
		Page: func(Page) bool { return true },
		Leaf: func(_ Block, ids []heap.ID) error {
			if Mapped(ids) == 0 {
				t.Error("an empty leaf is stored")
			}
			found = append(found, ids...)
			return nil
		},
	}))
	var want []heap.ID
	for _, block := range slices.Sorted(maps.Keys(m.model)) {
		want = append(want, m.model[block])
	}
	found = slices.DeleteFunc(found, func(id heap.ID) bool { return id == 0 })
	if !slices.Equal(found, want) || tree.Blocks != int64(len(want)) || m.Merged() != tree {
		t.Fatalf("%+v has %d ids that are not the %d wanted", tree, len(found), len(want))
	}
}

func TestMapsAndClonesAgreeWithModel(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			forest, random := newForest(t), rand.New(rand.NewPCG(seed, 0))
			all := []modelled{{forest.NewMap(VersionOf(Tree{})), map[Block]heap.ID{}}}
			for step := range 180 {
				few := min(len(edges), 1+step/20) // so that trees grow after they were stored
				m, a, b := all[random.IntN(len(all))], nearEdge(random, few), nearEdge(random, few)
				switch choice := random.IntN(20); {
				case choice < 10:
					m.set(random, a)
				case choice < 12:
					m.clear(min(a, b), max(a, b))
				case choice < 14:
					m.clear(a, min(MaxBlocks, a+Block(random.IntN(2*leafBlocks))))
				case choice < 16:
					all = append(all[max(0, len(all)-2):], modelled{forest.NewMap(m.Freeze()), maps.Clone(m.model)})
				case choice < 17:
					must(t, forest.heap.Flush())
				default:
					m.merge(t)
				}
				m.checkLookup(t, a-min(a, 25))
				other := all[random.IntN(len(all))]
				other.checkLookup(t, b)
				if step%4 == 0 {
					other.checkExtent(t, b, MaxBlocks-b)
				}
			}
		})
	}
}
