// Package table stores arrays of fixed-size rows that are too large to hold in
// memory or to write whole: the container table and the segment table.
package table

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/pagecache"
)

// The shape of a table.
const (
	RowSize     = 64
	RowsPerPage = base.BlockSize / RowSize
	fanOut      = base.BlockSize / pointerSize

	// writeChunk bounds the pages in flight, so that a checkpoint does not flood the drives.
	writeChunk = 512
	// loadDepth pages of pointers are read at once at start-up.
	loadDepth = 64
)

// Row is one record. It counts as used if its first byte is not zero.
type Row [RowSize]byte

// Table is a shadow-paged array of rows. Pages of rows are read on demand. The
// pointers above them, 1/128 of their size, all stay in memory.
//
// A changed page is dirty until Freeze, frozen until Write, and then clean in
// a new place. If Write fails the page stays frozen, and the next one takes it.
// Any goroutine may use the rows; one at a time calls Freeze and Write.
type Table struct {
	pages *Pages
	name  uint64

	mu            sync.RWMutex
	levels        [][]pointer // levels[0] points to pages of rows; the last holds the root
	dirty, frozen map[int]page
	// stale holds, for each level above the first, the pages that are out of date.
	stale []map[int]bool
}

// Root is what the superblock keeps of a table.
type Root struct {
	pageCount int
	top       pointer
}

// Encode appends the root.
func (r Root) Encode(e *base.Encoder) {
	e.Uint(4, uint64(r.pageCount))
	r.top.encode(e)
}

// DecodeRoot takes what Encode appended.
func DecodeRoot(d *base.Decoder) Root { return Root{pageCount: int(d.Uint(4)), top: decodePointer(d)} }

// Load reads a table's pointers. The name only has to differ between tables.
func Load(pages *Pages, name uint8, root Root) (*Table, error) {
	if int64(root.pageCount) > pages.shelf.Size()/RowSize {
		return nil, fmt.Errorf("%w: a table of %d pages is larger than the drives", base.ErrDamaged, root.pageCount)
	}
	t := &Table{pages: pages, name: uint64(name) << 56, dirty: map[int]page{}, frozen: map[int]page{}}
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
	return t, nil
}

func (t *Table) loadChildren(level, index int) error {
	content, wrong, err := t.pages.read(t.levels[level][index], false)
	d, children := base.Decoder{Rest: content}, t.children(level, index)
	for i := range children {
		children[i] = decodePointer(&d)
	}
	if wrong != 0 {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.stale[level][index] = true
	}
	return err
}

func (t *Table) children(level, index int) []pointer {
	below := t.levels[level-1]
	return below[index*fanOut : min(len(below), (index+1)*fanOut)]
}

func (t *Table) grow(pageCount int) {
	for level, count := 0, pageCount; ; level, count = level+1, base.DivideUp(count, fanOut) {
		if level == len(t.levels) {
			t.levels, t.stale = append(t.levels, nil), append(t.stale, map[int]bool{})
			if level > 0 && len(t.levels[level-1][0].copies()) > 0 {
				t.stale[level][0] = true // the old root needs its new parent
			}
		}
		t.levels[level] = append(t.levels[level], make([]pointer, max(0, count-len(t.levels[level])))...)
		if len(t.levels[level]) == 1 {
			return
		}
	}
}

// Len returns a number that the index of every used row is below.
func (t *Table) Len() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.levels[0]) * RowsPerPage
}

// Reaches reports whether a row that the journal names is near enough to the
// table's end to have been added since the last checkpoint.
func (t *Table) Reaches(index int) bool {
	const maxGrowth = 1 << 22
	return index < t.Len()+maxGrowth
}

// DirtyBytes returns the size of the pages that wait for a checkpoint.
func (t *Table) DirtyBytes() int64 {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return int64(len(t.dirty)+len(t.frozen)) * base.BlockSize
}

// IsFull reports, without reading it, whether every row of a page is used.
func (t *Table) IsFull(pageIndex int) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	content, ptr := t.locate(pageIndex)
	return content == nil && ptr.usedRows == RowsPerPage || content != nil && usedRows(content) == RowsPerPage
}

func usedRows(content page) (used uint16) {
	for row := range slices.Chunk(content, RowSize) {
		used += uint16(min(1, row[0]))
	}
	return used
}

// locate returns a page if it has changed, and otherwise its pointer.
func (t *Table) locate(index int) (page, pointer) {
	if content := t.dirty[index]; content != nil {
		return content, pointer{}
	}
	if content := t.frozen[index]; content != nil || index >= len(t.levels[0]) {
		return content, pointer{}
	}
	return nil, t.levels[0][index]
}

// visit calls use on the current content of a page, with lock held.
func (t *Table) visit(index int, lock sync.Locker, use func(page)) error {
	lock.Lock()
	defer lock.Unlock()
	content, ptr := t.locate(index)
	for content == nil {
		asked := ptr
		lock.Unlock()
		loaded, err := t.fetch(index, asked)
		lock.Lock()
		// A checkpoint may have replaced the page, and reused its place, meanwhile.
		if content, ptr = t.locate(index); content == nil && ptr == asked {
			if err != nil {
				return err
			}
			content = loaded
		}
	}
	use(content)
	return nil
}

func (t *Table) key(index int, ptr pointer) pagecache.Key {
	return pagecache.Key{Name: t.name | uint64(index), Version: ptr.version}
}

func (t *Table) fetch(index int, ptr pointer) (page, error) {
	return t.pages.cache.Get(t.key(index, ptr), func() (page, int, error) {
		content, _, err := t.pages.read(ptr, false)
		return content, base.BlockSize, err
	})
}

// Get returns a row. One that was never set is all zeros.
func (t *Table) Get(index int) (row Row, err error) {
	err = t.visit(index/RowsPerPage, t.mu.RLocker(), func(content page) {
		row = Row(content[index%RowsPerPage*RowSize:])
	})
	return row, err
}

// Set replaces a row, and extends the table to hold it.
func (t *Table) Set(index int, row Row) error {
	return t.visit(index/RowsPerPage, &t.mu, func(content page) {
		copy(t.makeDirty(index/RowsPerPage, content)[index%RowsPerPage*RowSize:], row[:])
	})
}

func (t *Table) makeDirty(index int, content page) page {
	if t.dirty[index] == nil {
		t.grow(index + 1)
		t.dirty[index] = newPage()
		copy(t.dirty[index], content)
	}
	return t.dirty[index]
}

// Freeze fixes the state that the next Write stores.
func (t *Table) Freeze() {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.Copy(t.frozen, t.dirty)
	clear(t.dirty)
}

// Write stores the frozen pages and the pointers above them, durably.
func (t *Table) Write() (Root, error) {
	for level := 0; ; {
		indices, contents, root := t.unwritten(level)
		if root != nil {
			return *root, nil
		}
		if len(indices) == 0 {
			level++
			continue
		}
		pointers, err := t.pages.write(contents)
		if err != nil {
			return Root{}, err
		}
		t.install(level, indices, contents, pointers)
	}
}

// unwritten returns the next pages of a level to write or, past the top level, the root.
func (t *Table) unwritten(level int) (indices []int, contents []page, root *Root) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if level == len(t.levels) {
		return nil, nil, &Root{len(t.levels[0]), t.levels[level-1][0]}
	}
	if level == 0 {
		indices = slices.Sorted(maps.Keys(t.frozen))
	} else {
		indices = slices.Sorted(maps.Keys(t.stale[level]))
	}
	indices = indices[:min(len(indices), writeChunk)]
	for _, index := range indices {
		content := t.frozen[index]
		if level > 0 {
			content = newPage()
			e := base.Encoder(content[:0])
			for _, child := range t.children(level, index) {
				child.encode(&e)
			}
		}
		contents = append(contents, content)
	}
	return indices, contents, nil
}

func (t *Table) install(level int, indices []int, contents []page, pointers []pointer) {
	for i, index := range indices {
		if level == 0 {
			pointers[i].usedRows = usedRows(contents[i])
			t.pages.cache.Put(t.key(index, pointers[i]), contents[i], base.BlockSize)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, index := range indices {
		t.pages.supersede(t.levels[level][index])
		t.levels[level][index] = pointers[i]
		if level == 0 {
			delete(t.frozen, index)
		}
		delete(t.stale[level], index)
		if level+1 < len(t.levels) {
			t.stale[level+1][index/fanOut] = true
		}
	}
}
