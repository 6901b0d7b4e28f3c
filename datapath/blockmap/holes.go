package blockmap

import (
	"slices"
	"sort"
)

// A hole is whole leaves that have been unmapped.
type hole struct{ from, to Block }

// holes are sorted, and neither overlap nor touch.
type holes []hole

// after returns the holes that end after a block.
func (hs holes) after(block Block) holes {
	return hs[sort.Search(len(hs), func(i int) bool { return hs[i].to > block }):]
}

func (hs holes) cover(from, to Block) bool {
	rest := hs.after(from)
	return len(rest) > 0 && rest[0].from <= from && to <= rest[0].to
}

func (hs holes) touch(from, to Block) bool {
	rest := hs.after(from)
	return len(rest) > 0 && rest[0].from < to
}

func (hs *holes) add(h hole) {
	all := *hs
	i := sort.Search(len(all), func(i int) bool { return all[i].to >= h.from })
	j := sort.Search(len(all), func(i int) bool { return all[i].from > h.to })
	if i < j {
		h = hole{min(h.from, all[i].from), max(h.to, all[j-1].to)}
	}
	*hs = slices.Replace(all, i, j, h)
}
