package table

import "github.com/basalt-storage/basalt/datapath/shelf"

// position is a place in a walk over a table's pages, from the first page of rows to the root.
type position struct{ level, index int }

// Part is one worker's share of a table's pages.
type Part struct{ Number, Of int }

// Whole is all of them.
var Whole = Part{0, 1}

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
func (t *Table) Evacuate(from shelf.Set, part Part, pace func() error) error {
	return t.mend(part, func(_ position, ptr pointer) bool { return ptr.drives()&from != 0 }, pace)
}

// Strengthen is Evacuate for the pages that have fewer copies than the drives now allow.
func (t *Table) Strengthen(pace func() error) error {
	return t.mend(Whole, func(_ position, ptr pointer) bool { return t.lacksCopies(ptr) }, pace)
}

func (t *Table) lacksCopies(ptr pointer) bool {
	return ptr.drives() != 0 && len(ptr.copies()) < min(t.pages.Copies(), t.pages.shelf.Accepting().Len())
}

// Scrub reads every copy of each page that is on one of the given drives, schedules
// the rewrite of pages with a wrong one, and returns how many there were. While there is room, it also strengthens.
func (t *Table) Scrub(drives shelf.Set, part Part, pace func() error) (damaged int, err error) {
	err = t.mend(part, func(at position, ptr pointer) bool {
		if ptr.drives()&drives == 0 {
			return false
		}
		_, wrong, _ := t.pages.read(ptr, true) // the rewrite deals with a page that has no copy left
		if _, now, _ := t.next(at); now != ptr {
			return false // a checkpoint replaced it while we looked
		}
		t.pages.noteRepairs(wrong)
		damaged += min(1, wrong.Len())
		return wrong != 0 || t.lacksCopies(ptr) && t.pages.shelf.FreeBytes() > 0
	}, pace)
	return damaged, err
}

func (t *Table) mend(part Part, needed func(position, pointer) bool, pace func() error) error {
	for at, ptr, ok := t.next(position{}); ok; at, ptr, ok = t.next(position{at.level, at.index + 1}) {
		var err error
		if at.index%part.Of == part.Number && needed(at, ptr) {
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
