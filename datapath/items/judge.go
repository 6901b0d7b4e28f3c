package items

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

const (
	// copyPercent of the bytes that clients set may be copied in a store that is short of room. It bounds the drives' wear.
	copyPercent = 25
	// creditPart of the size is the most credit that can be saved up.
	creditPart = 2
	// A record of evenLength bytes needs half of the reserve to be there. A shorter one needs less, and a longer one up to all.
	evenLength = 8 << 10
	// pressedLaps of the log after it was last full, a store is still taken to be short of room, unless it is half empty.
	pressedLaps = 2
)

// A judge decides whether a live record at the head of the log is copied to the tail, or evicted.
//
// Until the store has been full, everything is copied. From then on copies are paid for with credit, which sets earn.
// Items that have been read lately have the first claim on that, and of them the short ones, which give the most hits
// for it. Any other is copied only while there is room, and credit beyond a reserve. So the oldest go first.
type judge struct {
	set          atomic.Int64 // bytes, since the last round
	credit       int64
	pressedUntil itemlog.Position

	// Of this round.
	full, pressed bool
	reserve       int64
}

func (j *judge) begin(size, alive int64, tail itemlog.Position, full bool) {
	if full {
		j.pressedUntil = tail + itemlog.Position(pressedLaps*logSizeFor(size))
	}
	j.credit = min(size/creditPart, j.credit+j.set.Swap(0)*copyPercent/100)
	j.full, j.pressed, j.reserve = full, full || tail < j.pressedUntil && alive > size/2, size/creditPart/2
}

func (j *judge) spares(length int, referenced bool) bool {
	if !j.pressed {
		return true
	}
	needed := j.reserve
	if referenced {
		needed = j.reserve * int64(length) / int64(length+evenLength)
	}
	if j.credit <= needed || j.full && !referenced {
		return false
	}
	j.credit -= int64(length)
	return true
}
