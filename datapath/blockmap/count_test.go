package blockmap

import (
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/basalt-storage/basalt/datapath/heap"
)

func ascending(from heap.ID, count int) (ids []heap.ID) {
	for i := range count {
		ids = append(ids, from+heap.ID(i))
	}
	return ids
}

func TestCountIsRightAfterEveryChange(t *testing.T) {
	for seed := range uint64(4) {
		forest, random := NewForest(newForest(t).heap, 64<<20), rand.New(rand.NewPCG(seed, 1))
		all := []modelled{{forest.NewMap(VersionOf(Tree{})), map[Block]heap.ID{}}}
		for step := range 400 {
			few := min(len(edges), 1+step/50)
			m, a, b := all[random.IntN(len(all))], nearEdge(random, few), nearEdge(random, few)
			switch choice := random.IntN(20); {
			case choice < 13:
				m.set(random, a)
			case choice < 15:
				m.clear(min(a, b), max(a, b))
			case choice < 18:
				all = append(all[max(0, len(all)-2):], modelled{forest.NewMap(m.Freeze()), maps.Clone(m.model)})
			default:
				m.merge(t)
			}
			for _, m := range all {
				if got := m.Count().Blocks; got != int64(len(m.model)) {
					t.Fatalf("seed %d, step %d: it counts %d blocks, and has %d", seed, step, got, len(m.model))
				}
			}
		}
	}
}

func TestCountReadsNoPageAndIsPutRightByAMerge(t *testing.T) {
	const blocks = 3 * leafBlocks
	warm := newForest(t)
	m := warm.NewMap(VersionOf(Tree{}))
	m.Set(0, ascending(1000, blocks))
	m.Set(10*leafBlocks, ascending(9000, 1))
	tree, err := warm.Merge(m.Freeze(), func([]heap.ID) {})
	must(t, err)

	cold := NewForest(nil, 1<<20) // with no heap, a read would panic
	m = cold.NewMap(VersionOf(tree))
	m.Set(0, ascending(5000, leafBlocks))
	m.Clear(leafBlocks, 2*leafBlocks)
	m.Set(20*leafBlocks, ascending(7000, 5))
	if got, want := m.Count(), (Count{Blocks: blocks + 1 - leafBlocks + 5, Displaced: 2 * leafBlocks}); got != want {
		t.Errorf("it counts %+v, not %+v", got, want)
	}
	m.Set(10*leafBlocks, ascending(9001, 1)) // which is taken for new
	_, err = warm.Merge(m.Freeze(), func([]heap.ID) {})
	must(t, err)
	if got, want := m.Count(), (Count{Blocks: blocks + 1 - leafBlocks + 5}); got != want {
		t.Errorf("after a merge it counts %+v, not %+v", got, want)
	}
}

func TestTheSameBlocksAgainDisplaceNothing(t *testing.T) {
	m := newForest(t).NewMap(VersionOf(Tree{}))
	m.Set(7, ascending(1000, 600))
	m.Freeze()
	if m.Set(7, ascending(1000, 600)); m.Count() != (Count{Blocks: 600}) {
		t.Errorf("it counts %+v", m.Count())
	}
}

// BenchmarkSet overwrites 8 KiB at random in a GiB whose pages are cached.
func BenchmarkSet(b *testing.B) {
	const blocks = 1 << 18
	forest := NewForest(newForest(b).heap, 64<<20)
	m := forest.NewMap(VersionOf(Tree{}))
	m.Set(0, ascending(1000, blocks))
	tree, err := forest.Merge(m.Freeze(), func([]heap.ID) {})
	must(b, err)
	ids := ascending(2, 2)
	for i := 0; b.Loop(); i++ {
		if i%4096 == 0 {
			m = forest.NewMap(VersionOf(tree))
		}
		m.Set(2*rand.N[Block](blocks/2), ids)
	}
}
