package table

import "github.com/basalt-storage/basalt/datapath/shelf"

// position is a place in a walk over a table's pages, from the first page of rows to the root.
type position struct{ level, index int }

// next returns the first page at or after a position.
func (t *Table) next(at position) (position, pointer, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for ; at.level < len(t.levels); at = (position{level: at.level + 1}) {
		if at.index < len(t.levels[at.level]) {
			return at, t.levels[at.level][at.index], true
		}
	}
	return at, pointer{}, false
}

// rewrite has the next checkpoint store a page afresh.
func (t *Table) rewrite(at position) error {
	if at.level == 0 {
		return t.visit(at.index, &t.mu, func(content page) { t.makeDirty(at.index, content) })
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stale[at.level][at.index] = true
	return nil
}

// ReadableWith reports whether every page has a copy on the given drives.
func (t *Table) ReadableWith(drives shelf.Set) bool {
	for at, ptr, ok := t.next(position{}); ok; at, ptr, ok = t.next(position{at.level, at.index + 1}) {
		if ptr.drives() != 0 && ptr.drives()&drives == 0 {
			return false
		}
	}
	return true
}

// Evacuate schedules the rewrite of each page with a copy on the given drives.
// It calls pace after each, which may take a checkpoint.
func (t *Table) Evacuate(from shelf.Set, pace func() error) error {
	return t.mend(func(_ position, ptr pointer) (bool, error) { return ptr.drives()&from != 0, nil }, pace)
}

// Scrub reads every copy of every page, schedules the rewrite of pages with a
// wrong one, and returns how many there were.
func (t *Table) Scrub(pace func() error) (damaged int, err error) {
	err = t.mend(func(at position, ptr pointer) (bool, error) {
		_, wrong, err := t.pages.read(ptr, true)
		if _, now, _ := t.next(at); now != ptr {
			return false, nil // a checkpoint replaced it while we looked
		}
		for slot := range wrong.All() {
			t.pages.shelf.NoteRepair(slot)
		}
		damaged += min(1, wrong.Len())
		return wrong != 0, err
	}, pace)
	return damaged, err
}

func (t *Table) mend(needed func(position, pointer) (bool, error), pace func() error) error {
	for at, ptr, ok := t.next(position{}); ok; at, ptr, ok = t.next(position{at.level, at.index + 1}) {
		rewrite, err := needed(at, ptr)
		if err == nil && rewrite {
			err = t.rewrite(at)
		}
		if err == nil {
			err = pace()
		}
		if err != nil {
			return err
		}
	}
	return nil
}
