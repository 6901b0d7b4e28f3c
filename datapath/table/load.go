package table

import (
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/base"
)

// loadDepth pages of pointers are read at once at start-up.
const loadDepth = 64

// Root is what the superblock keeps of a table.
type Root struct {
	pageCount int
	top       pointer
	old       bool // of format 1
}

// Encode appends the root.
func (r Root) Encode(e *base.Encoder) {
	e.Uint(4, uint64(r.pageCount))
	r.top.encode(e)
}

// DecodeRoot takes what Encode appended.
func DecodeRoot(d *base.Decoder) Root { return Root{pageCount: int(d.Uint(4)), top: present.decode(d)} }

// DecodeFormat1Root takes a root of format 1. The table's first Write raises it.
func DecodeFormat1Root(d *base.Decoder) Root {
	return Root{pageCount: int(d.Uint(4)), top: format1.decode(d), old: true}
}

// Load reads a table's pointers. The name only has to differ between tables.
func Load(pages *Pages, name uint8, root Root) (*Table, error) {
	if int64(root.pageCount) > pages.shelf.Size()/RowSize {
		return nil, fmt.Errorf("%w: a table of %d pages is larger than the drives", base.ErrDamaged, root.pageCount)
	}
	t := &Table{pages: pages, name: uint64(name) << 56, shape: present, dirty: map[int]page{}, frozen: map[int]page{}}
	if root.old {
		t.shape = format1
	}
	t.grow(max(1, root.pageCount))
	t.levels[len(t.levels)-1][0] = root.top
	for level := len(t.levels) - 1; level > 0; level-- {
		var reads errgroup.Group
		reads.SetLimit(loadDepth)
		for index := range t.levels[level] {
			reads.Go(func() error { return t.loadChildren(level, index) })
		}
		if err := reads.Wait(); err != nil {
			return nil, err
		}
	}
	for i := range t.levels[0] {
		t.usedRows.Add(t.levels[0][i].rows())
	}
	if root.old {
		t.reshape()
	}
	return t, nil
}

func (t *Table) loadChildren(level, index int) error {
	content, flawed, err := t.pages.readOrGiveUp(t.levels[level][index])
	if err != nil {
		return err
	}
	d, children := base.Decoder{Rest: content}, t.children(level, index)
	for i := range children {
		if children[i] = t.shape.decode(&d); content == nil {
			children[i] = lostPointer
		}
	}
	if content == nil {
		t.losses.Add(1)
	}
	if flawed {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.stale[level][index] = true
	}
	return nil
}

// reshape puts new levels above the rows of a table of format 1. The rows stay where they are.
func (t *Table) reshape() {
	t.obsolete, t.shape = slices.Concat(t.levels[1:]...), present
	t.levels, t.stale = t.levels[:1], t.stale[:1]
	t.grow(len(t.levels[0]))
	for level := 1; level < len(t.levels); level++ {
		for index := range t.levels[level] {
			t.stale[level][index] = true
		}
	}
}
