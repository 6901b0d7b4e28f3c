// Package table stores arrays of fixed-size rows that are too large to hold in
// memory or to write whole: the container table and the segment table.
package table

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/pagecache"
)

// The shape of a table.
const (
	RowSize     = 64
	RowsPerPage = base.BlockSize / RowSize

	// writeChunk bounds the pages in flight, so that a checkpoint does not flood the drives.
	writeChunk = 512
)

// Row is one record. It counts as used if its first byte is not zero.
type Row [RowSize]byte

// Table is a shadow-paged array of rows. Pages of rows are read on demand. The
// pointers above them, a hundredth of their size, all stay in memory.
//
// A changed page is dirty until Freeze, frozen until Write, and then clean in
// a new place. If Write fails the page stays frozen, and the next one takes it.
// Any goroutine may use the rows; one at a time calls Freeze and Write.
type Table struct {
	// Remake fills in a page of rows that no drive can give back. If it is nil, that becomes zeros.
	// It is set before the table is shared.
	Remake func(index int, content []byte)

	pages            *Pages
	name             uint64
	shape            shape
	losses, usedRows atomic.Int64
	// obsolete pages of format 1 are claimed, and freed after the first checkpoint.
	obsolete []pointer

	mu            sync.RWMutex
	levels        [][]pointer // levels[0] points to pages of rows; the last holds the root
	dirty, frozen map[int]page
	// stale holds, for each level above the first, the pages that are out of date.
	stale []map[int]bool
}

func (t *Table) children(level, index int) []pointer {
	below := t.levels[level-1]
	return below[index*t.shape.fanOut : min(len(below), (index+1)*t.shape.fanOut)]
}

func (t *Table) grow(pageCount int) {
	for level, count := 0, pageCount; ; level, count = level+1, base.DivideUp(count, t.shape.fanOut) {
		if level == len(t.levels) {
			t.levels, t.stale = append(t.levels, nil), append(t.stale, map[int]bool{})
			if level > 0 && t.levels[level-1][0] != (pointer{}) {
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

// UsedRows counts them as of the last Write.
func (t *Table) UsedRows() int64 { return t.usedRows.Load() }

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
	if ptr == (pointer{}) {
		return zeroPage[:], nil
	}
	return t.pages.cache.Get(t.key(index, ptr), func() (page, int, error) {
		content, flawed, err := t.pages.readOrGiveUp(ptr)
		lost := content == nil && err == nil
		if lost {
			if content = newPage(); t.Remake != nil {
				t.Remake(index, content)
			}
		}
		if flawed {
			t.restore(index, ptr, content, lost)
		}
		return content, base.BlockSize, err
	})
}

// restore has the next checkpoint store a page afresh, unless it has been replaced since it was read.
func (t *Table) restore(index int, read pointer, content page, lost bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if changed, now := t.locate(index); changed == nil && now == read {
		if t.makeDirty(index, content); lost {
			t.losses.Add(1)
		}
	}
}

// Losses counts the pages that have been given up since Load began.
func (t *Table) Losses() int64 { return t.losses.Load() }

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
		return nil, nil, &Root{pageCount: len(t.levels[0]), top: t.levels[level-1][0]}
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
		if level == 0 && pointers[i] != (pointer{}) {
			pointers[i].usedRows = usedRows(contents[i])
			t.pages.cache.Put(t.key(index, pointers[i]), contents[i], base.BlockSize)
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, index := range indices {
		t.pages.supersede(t.levels[level][index])
		t.usedRows.Add(pointers[i].rows() - t.levels[level][index].rows())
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
