package workload

import (
	"cmp"
	"hash/fnv"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/stats"
)

// The numbers of the kinds are on the drives.
type kind uint8

const (
	ofArray kind = iota
	ofDrive
	ofHost
	ofVolume
	ofPair
)

// A subject is what has a load. The zero subject is the array.
type subject struct {
	kind kind
	// id is a volume's or a host's, or the hash of a drive's. A pair has its volume's, and its host's too.
	id, host uint64
}

func subjectOf(p stats.Pair) subject {
	switch {
	case p == stats.Pair{}:
		return subject{}
	case p.Volume == 0:
		return subject{kind: ofHost, id: uint64(p.Host)}
	case p.Host == 0:
		return subject{kind: ofVolume, id: uint64(p.Volume)}
	}
	return subject{ofPair, uint64(p.Volume), uint64(p.Host)}
}

func driveSubject(id string) subject {
	hash := fnv.New64a()
	hash.Write([]byte(id))
	return subject{kind: ofDrive, id: hash.Sum64()}
}

// isHardware is true of the few subjects that every frame keeps.
func (s subject) isHardware() bool { return s.kind <= ofDrive }

func (s subject) compare(o subject) int {
	return cmp.Or(cmp.Compare(s.kind, o.kind), cmp.Compare(s.id, o.id), cmp.Compare(s.host, o.host))
}

// A total is of one direction over one step. Its times are in seconds.
type total struct{ commands, bytes, time, held, p99 float32 }

// plus keeps the higher p99, since two percentiles cannot be added.
func (t total) plus(o total) total {
	return total{t.commands + o.commands, t.bytes + o.bytes, t.time + o.time, t.held + o.held, max(t.p99, o.p99)}
}

type entry struct {
	subject
	reads, writes total
}

func compareEntries(a, b entry) int { return a.compare(b.subject) }

// bytesPerCommand weigh as much as a command, where the busiest are picked.
const bytesPerCommand = 32 << 10

func (e entry) weight() float32 {
	return e.reads.commands + e.writes.commands + (e.reads.bytes+e.writes.bytes)/bytesPerCommand
}

func (e entry) figures(seconds float32) Figures {
	r, w := e.reads, e.writes
	traffic := stats.Traffic{
		Reads: int64(r.commands), Writes: int64(w.commands), ReadBytes: int64(r.bytes), WriteBytes: int64(w.bytes),
		ReadSeconds: float64(r.time), WriteSeconds: float64(w.time), ReadHeldSeconds: float64(r.held), WriteHeldSeconds: float64(w.held),
	}
	return Figures{traffic.Since(stats.Traffic{}, time.Duration(float64(seconds)*float64(time.Second))), float64(r.p99), float64(w.p99)}
}

// A frame is what happened in one step of a tier. Its entries are in order, leave out whatever was idle, and
// are never changed in place.
type frame struct {
	// step counts from the Unix epoch.
	step int64
	// seconds is how long the array ran in it, by the monotonic clock. Busy is the processors' utilisation, times that.
	seconds, busy float32
	entries       []entry
}

func (f frame) find(s subject) (entry, bool) {
	if i, found := slices.BinarySearchFunc(f.entries, entry{subject: s}, compareEntries); found {
		return f.entries[i], true
	}
	return entry{}, false
}

// narrowed keeps one subject's entry, or all if only is nil.
func (f frame) narrowed(only *subject) frame {
	if only != nil {
		e, found := f.find(*only)
		if f.entries = nil; found {
			f.entries = []entry{e}
		}
	}
	return f
}

// plus keeps f's step.
func (f frame) plus(o frame) frame {
	a, b := f.entries, o.entries
	sum := make([]entry, 0, max(len(a), len(b)))
	for len(a) > 0 && len(b) > 0 {
		switch order := compareEntries(a[0], b[0]); {
		case order < 0:
			sum, a = append(sum, a[0]), a[1:]
		case order > 0:
			sum, b = append(sum, b[0]), b[1:]
		default:
			sum = append(sum, entry{a[0].subject, a[0].reads.plus(b[0].reads), a[0].writes.plus(b[0].writes)})
			a, b = a[1:], b[1:]
		}
	}
	return frame{f.step, f.seconds + o.seconds, f.busy + o.busy, append(append(sum, a...), b...)}
}

func (f frame) countBefore(k kind) int {
	i, _ := slices.BinarySearchFunc(f.entries, entry{subject: subject{kind: k}}, compareEntries)
	return i
}

// hardware keeps the array and its drives.
func (f frame) hardware() frame {
	if n := f.countBefore(ofHost); n < len(f.entries) {
		f.entries = slices.Clone(f.entries[:n])
	}
	return f
}

// within keeps the hardware, and the busiest of the rest that fit. Hosts and pairs are each sure of a
// quarter of the room, and volumes of half.
func (f frame) within(limit int) frame {
	if len(f.entries) <= limit {
		return f
	}
	h, v, p := f.countBefore(ofHost), f.countBefore(ofVolume), f.countBefore(ofPair)
	hosts, volumes, pairs, room := f.entries[h:v], f.entries[v:p], f.entries[p:], max(0, limit-h)
	pairs = busiest(pairs, max(room/4, room-len(hosts)-len(volumes)))
	hosts = busiest(hosts, max(room/4, room-len(pairs)-len(volumes)))
	f.entries = slices.Concat(f.entries[:h], hosts, busiest(volumes, room-len(pairs)-len(hosts)), pairs)
	return f
}

func busiest(entries []entry, n int) []entry {
	if len(entries) <= n {
		return entries
	}
	entries = slices.Clone(entries)
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(b.weight(), a.weight()) })
	slices.SortFunc(entries[:n], compareEntries)
	return entries[:n]
}

func emptyFrames(first, last int64) []frame {
	frames := make([]frame, max(0, last-first+1))
	for i := range frames {
		frames[i].step = first + int64(i)
	}
	return frames
}
