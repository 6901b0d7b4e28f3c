package items

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
	"github.com/basalt-storage/basalt/datapath/items/keyindex"
)

// placesPart of the budget is the most that one store takes to remember where its log lies.
const placesPart = 64

// Budget is the memory that several stores share. What they leave holds small records that are read
// often. Once it is spent, a store with more than an equal part evicts as if its flash were full.
type Budget struct {
	Limit int64

	used, stores atomic.Int64
	hot          itemlog.Hot
}

// Used returns what the open stores need.
func (b *Budget) Used() int64 { return b.used.Load() }

func (b *Budget) charge(bytes int64) {
	spare := b.Limit - b.used.Add(bytes)
	if b.stores.Load() == 0 {
		spare = 0
	}
	b.hot.Resize(spare, b.Limit)
}

// pressure is above 1 if a store's index must shrink.
func (b *Budget) pressure(x *keyindex.Index) float64 {
	if x.Count() < keyindex.Least {
		return 0
	}
	share := float64(x.Memory()+MemoryFloor) * float64(b.stores.Load())
	return min(float64(b.used.Load()), share) / float64(b.Limit)
}
