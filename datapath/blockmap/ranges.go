package blockmap

import (
	"cmp"
	"slices"
	"sort"
)

// Ranges is a set of blocks. After Tidy, its ranges are sorted and neither overlap nor touch.
type Ranges []Range

// Add appends a range, joining it to the last if it goes on from there.
func (rs *Ranges) Add(r Range) {
	if last := len(*rs) - 1; last >= 0 && (*rs)[last].To == r.From {
		(*rs)[last].To = r.To
	} else {
		*rs = append(*rs, r)
	}
}

// Tidy sorts and joins the ranges. If they are then more than limit, it bridges the
// narrowest gaps, and reports that the set has come to hold more than it did.
func (rs *Ranges) Tidy(limit int) (widened bool) {
	slices.SortFunc(*rs, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	if rs.bridge(0); len(*rs) <= limit {
		return false
	}
	gaps := make([]Block, len(*rs)-1)
	for i := range gaps {
		gaps[i] = (*rs)[i+1].From - (*rs)[i].To
	}
	slices.Sort(gaps)
	rs.bridge(gaps[len(*rs)-limit-1])
	return true
}

func (rs *Ranges) bridge(gap Block) {
	joined := (*rs)[:0]
	for _, r := range *rs {
		if last := len(joined) - 1; last >= 0 && r.From <= joined[last].To+gap {
			joined[last].To = max(joined[last].To, r.To)
		} else {
			joined = append(joined, r)
		}
	}
	*rs = joined
}

// Touch reports whether a tidy set has any block of r.
func (rs Ranges) Touch(r Range) bool {
	i := sort.Search(len(rs), func(i int) bool { return rs[i].To > r.From })
	return i < len(rs) && rs[i].From < r.To
}
