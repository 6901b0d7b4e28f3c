package itemlog

import (
	"slices"
	"sync"
	"unsafe"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const (
	// regionSize is a part of a shard, so that a region nearly always lies in one or two runs.
	regionSize  = 128 << 10
	regionRuns  = 3
	placesLocks = 256
)

// places remembers where regions of the log lie on the drives. That spares a read the
// walk through the map's tree, the container table and a directory, any of which may be on the drives too.
type places struct {
	locks   [placesLocks]sync.Mutex
	regions *buffer.Mapping[region]
}

// A region with no runs is too scattered to remember.
type region struct {
	name    uint64 // its number in the log, plus one
	offsets [regionRuns]int64
	lengths [regionRuns]uint32
	slots   [regionRuns]shelf.Slot
}

// PlacesMemory returns what remembering all of a log takes.
func PlacesMemory(logSize int64) int64 {
	return (logSize/regionSize + 1) * int64(unsafe.Sizeof(region{}))
}

func (p *places) init(memory int64) {
	p.regions = buffer.Map[region](max(1, int(memory/int64(unsafe.Sizeof(region{})))))
}

func (p *places) lock(number uint64) (*region, *sync.Mutex) {
	i := number % uint64(len(p.regions.Items))
	p.locks[i%placesLocks].Lock()
	return &p.regions.Items[i], &p.locks[i%placesLocks]
}

func (p *places) get(number uint64) (region, bool) {
	r, lock := p.lock(number)
	defer lock.Unlock()
	return *r, r.name == number+1
}

func (p *places) set(number uint64, to region) {
	r, lock := p.lock(number)
	defer lock.Unlock()
	*r = to
}

func (p *places) forget(record Place) {
	for number := uint64(record.At / regionSize); number*regionSize < uint64(record.At)+uint64(record.Length); number++ {
		p.set(number, region{})
	}
}

// region asks the map about one that it does not know. It returns one with no runs if that is no help.
func (l *Log) region(number uint64, scratch []shelf.Span) region {
	r, known := l.places.get(number)
	if known {
		return r
	}
	start := Position(number * regionSize)
	if start+regionSize > blockStart(Position(l.written.Load())) {
		return region{}
	}
	spans, ok := l.config.Map.Locate(scratch, l.offset(start), regionSize)
	if !ok {
		return region{}
	}
	if r = (region{name: number + 1}); len(spans) <= regionRuns {
		for i, span := range spans {
			r.slots[i], r.offsets[i], r.lengths[i] = span.Slot, span.Offset, uint32(span.Length)
		}
	}
	l.places.set(number, r)
	return r
}

// locate appends where a record is likely to lie, or nothing if it is not on the drives as it is.
func (l *Log) locate(spans []shelf.Span, p Place) []shelf.Span {
	if p.At%RingSize+Position(p.Length) > RingSize {
		return spans
	}
	spans = slices.Grow(spans, 4*regionRuns)
	own := spans[len(spans):] // apart, so that its first span is not joined to another record's last
	for at, left := p.At, p.Length; left > 0; {
		r, skip := l.region(uint64(at/regionSize), own[len(own):]), int(at%regionSize)
		if r.lengths[0] == 0 {
			if exact, ok := l.config.Map.Locate(own[:0], l.offset(p.At), p.Length); ok {
				return append(spans, exact...)
			}
			return spans
		}
		length := min(left, regionSize-skip)
		own, at, left = r.appendSpans(own, skip, length), at+Position(length), left-length
	}
	return append(spans, own...)
}

func (r *region) appendSpans(spans []shelf.Span, skip, length int) []shelf.Span {
	for i := 0; length > 0; i++ {
		run := int(r.lengths[i])
		if skip >= run {
			skip -= run
			continue
		}
		span := shelf.Span{Slot: r.slots[i], Offset: r.offsets[i] + int64(skip), Length: min(length, run-skip)}
		spans, skip, length = shelf.AppendSpan(spans, span), 0, length-span.Length
	}
	return spans
}
