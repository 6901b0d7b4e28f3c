package sim

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// instant is a tick of the model's clock, which orders the starts and ends of commands.
type instant int64

const never = instant(math.MaxInt64)

// change is one write or unmap, or the content that a volume began with.
type change struct {
	start, end instant
	from, to   int // sectors
}

// version is a content that a sector may have.
type version struct {
	content
	by *change
	// hiddenAt is when a change that began after this one's end had itself ended.
	hiddenAt instant
	// gone means that such a change is durable, too.
	gone bool
}

type existence uint8

const (
	certain  existence = iota
	doubtful           // its creation or deletion was never acknowledged
)

type volume struct {
	name     string
	id       engine.MapID
	handle   *engine.Map
	snapshot bool
	exists   existence
	sectors  [volumeSectors][]version
	// unflushed changes were acknowledged without a promise of durability.
	unflushed []*change
}

// model says what each sector may read as. Overlapping commands may take effect
// in either order, and one that was never acknowledged may or may not have.
type model struct {
	mu      sync.Mutex
	clock   instant
	volumes []*volume
}

func (m *model) tick() instant {
	m.clock++
	return m.clock
}

func (m *model) now() instant {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tick()
}

var origin = &change{}

func (v *volume) pin(sector int, c content) {
	v.sectors[sector] = append(v.sectors[sector][:0], version{content: c, by: origin, hiddenAt: never})
}

func (m *model) begin(v *volume, from int, contents []content) *change {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := &change{start: m.tick(), end: never, from: from, to: from + len(contents)}
	for i, written := range contents {
		v.sectors[from+i] = append(v.sectors[from+i], version{content: written, by: c, hiddenAt: never})
	}
	return c
}

// earlier visits the versions that a change is certain to have replaced.
func (v *volume) earlier(c *change, visit func(*version)) {
	for _, versions := range v.sectors[c.from:c.to] {
		for i := range versions {
			if versions[i].by.end < c.start {
				visit(&versions[i])
			}
		}
	}
}

func (m *model) acknowledge(v *volume, c *change, durable bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.end = m.tick()
	v.earlier(c, func(old *version) { old.hiddenAt, old.gone = min(old.hiddenAt, c.end), old.gone || durable })
	if !durable {
		v.unflushed = append(v.unflushed, c)
	}
}

// refuse withdraws a change that the array turned down, and so must not have made.
func (m *model) refuse(v *volume, c *change) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for s := c.from; s < c.to; s++ {
		v.sectors[s] = slices.DeleteFunc(v.sectors[s], func(ver version) bool { return ver.by == c })
	}
}

func (m *model) flushed(v *volume, start instant) {
	m.mu.Lock()
	defer m.mu.Unlock()
	v.unflushed = slices.DeleteFunc(v.unflushed, func(c *change) bool {
		if c.end < start {
			v.earlier(c, func(old *version) { old.gone = true })
		}
		return c.end < start
	})
}

// copyInto gives a new volume whatever its source may have held since start.
func (m *model) copyInto(v, source *volume, start instant) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for s := range v.sectors {
		if source == nil {
			v.pin(s, 0)
			continue
		}
		for _, ver := range source.sectors[s] {
			if ver.hiddenAt > start {
				v.sectors[s] = append(v.sectors[s], version{content: ver.content, by: origin, hiddenAt: never})
			}
		}
	}
	m.volumes = append(m.volumes, v)
}

// checkRead judges a read that began at start and has just ended.
func (m *model) checkRead(v *volume, from int, found []content, start instant) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, c := range found {
		if !slices.ContainsFunc(v.sectors[from+i], func(ver version) bool { return ver.content == c && ver.hiddenAt > start }) {
			return v.mismatch(from+i, c)
		}
		if v.snapshot { // whichever it was, it stays
			v.pin(from+i, c)
		}
	}
	return nil
}

// checkRecovered judges a whole volume after a restart. No acknowledged durable
// change may be missing, and any change that shows at all must show whole.
func (v *volume) checkRecovered(found []content) error {
	shown := map[*change]bool{}
	for s, c := range found {
		candidates := slices.DeleteFunc(slices.Clone(v.sectors[s]), func(ver version) bool { return ver.content != c || ver.gone })
		if len(candidates) == 0 {
			return v.mismatch(s, c)
		}
		if len(candidates) == 1 {
			shown[candidates[0].by] = true
		}
	}
	for c := range shown {
		for s := c.from; s < c.to; s++ {
			if !slices.ContainsFunc(v.sectors[s], func(ver version) bool { return ver.content == found[s] && ver.by.end > c.start }) {
				return fmt.Errorf("a change to sectors %d to %d is torn: %w", c.from, c.to, v.mismatch(s, found[s]))
			}
		}
	}
	return nil
}

func (v *volume) mismatch(sector int, found content) error {
	history := ""
	for _, ver := range v.sectors[sector] {
		history += fmt.Sprintf("\n\t%d: by %+v, hidden at %d, gone %t", ver.content, *ver.by, ver.hiddenAt, ver.gone)
	}
	return fmt.Errorf("sector %d of %s holds content %d; its history is%s", sector, v.name, found, history)
}
