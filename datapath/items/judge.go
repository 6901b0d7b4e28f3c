package items

import (
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

const (
	// copyPercent of the bytes that clients set may be copied in a store that is short of room. It bounds the drives' wear.
	copyPercent = 40
	// creditPart of the size is the most credit that can be saved up.
	creditPart = 2
	// pressedLaps of the log after it was last full, a store is still taken to be short of room.
	pressedLaps = 2
)

// A judge decides whether a live record at the head of the log is copied to the tail, or evicted.
//
// Until the store has been full, everything is copied. From then on copies are paid for with credit, which sets earn.
// An item that has been read since it was last spared has the first claim on that. One that
// has not is copied only while there is both room and credit to spare, and so the oldest go first.
type judge struct {
	set          atomic.Int64 // bytes, since the last round
	credit       int64
	pressedUntil itemlog.Position

	// Of this round.
	full, pressed bool
	reserve       int64
}

func (j *judge) begin(size int64, tail itemlog.Position, full bool) {
	if full {
		j.pressedUntil = tail + itemlog.Position(pressedLaps*logSizeFor(size))
	}
	j.credit = min(size/creditPart, j.credit+j.set.Swap(0)*copyPercent/100)
	j.full, j.pressed, j.reserve = full, tail < j.pressedUntil, size/creditPart/2
}

func (j *judge) spares(length int, referenced bool) bool {
	if !j.pressed {
		return true
	}
	if j.credit <= 0 || !referenced && (j.full || j.credit <= j.reserve) {
		return false
	}
	j.credit -= int64(length)
	return true
}
