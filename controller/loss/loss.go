// Package loss lists what damage beyond parity has cost, by volume, snapshot and cache.
//
// The engine knows what each map has lost. A map is far larger than any volume, and a lost page takes in
// all that lies beneath it, so a volume's loss is only a part of its map's.
package loss

import (
	"fmt"
	"strings"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// A ByteRange is a part of a volume.
type ByteRange struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// String gives the first byte and the last.
func (r ByteRange) String() string { return fmt.Sprintf("%d-%d", r.Offset, r.Offset+r.Length-1) }

// Extent is how much of an object is affected, and where.
type Extent struct {
	Bytes   int64       `json:"bytes"`
	Ranges  []ByteRange `json:"ranges" nullable:"false" doc:"In order. A cache has none."`
	Widened bool        `json:"widened,omitempty" doc:"The ranges were too many to list, and so take in sound bytes between them."`
}

// Within returns the part of a map's loss that lies in its first size bytes.
func Within(l engine.Loss, size int64) Extent {
	e := Extent{Ranges: []ByteRange{}, Widened: l.Widened}
	for _, s := range l.Spans {
		if s.Offset >= size {
			break
		}
		r := ByteRange{s.Offset, min(s.Length, size-s.Offset)}
		e.Ranges, e.Bytes = append(e.Ranges, r), e.Bytes+r.Length
	}
	e.Bytes = min(e.Bytes, l.Bytes)
	return e
}

// BlockEnd rounds a size up to whole blocks.
func BlockEnd(size int64) int64 {
	return (size + engine.BlockSize - 1) / engine.BlockSize * engine.BlockSize
}

// Beyond reports whether a map has lost blocks that lie wholly after its first size bytes.
func Beyond(l engine.Loss, size int64) bool {
	if len(l.Spans) == 0 {
		return false
	}
	last := l.Spans[len(l.Spans)-1]
	return last.Offset+last.Length > BlockEnd(size)
}

// FirstFew lists at most n things, and counts the rest.
func FirstFew[T any](all []T, n int) string {
	var shown []string
	for _, one := range all[:min(n, len(all))] {
		shown = append(shown, fmt.Sprint(one))
	}
	if len(all) > n {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(all)-n)
	}
	return strings.Join(shown, ", ")
}

// Summary lists the first n ranges.
func (e Extent) Summary(n int) string { return FirstFew(e.Ranges, n) }
