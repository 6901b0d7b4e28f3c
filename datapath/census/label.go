package census

import "github.com/basalt-storage/basalt/datapath/blockmap"

// A label says as much as a census needs of the maps that refer to a block. Its lowest bits are their
// kinds, then come two flags, and the rest is the place of the latest among the holders. Zero is no map.
type label = blockmap.Label

const (
	severalMaps   = label(anyKind) + 1
	severalOwners = severalMaps << 1
	holderUnit    = severalOwners << 1
)

func labelOf(holder int, kind Kind) label { return label(holder)*holderUnit | label(kind) }

func kindsOf(l label) Kind { return Kind(l) & anyKind }

func (c *census) holderOf(l label) *Holder { return &c.holders[l/holderUnit] }

func (c *census) join(earlier, later label) label {
	if earlier == 0 {
		return later
	}
	joined := later | earlier%holderUnit
	if earlier/holderUnit != later/holderUnit {
		joined |= severalMaps
		if c.holderOf(earlier).Owner != c.holderOf(later).Owner {
			joined |= severalOwners
		}
	}
	return joined
}
