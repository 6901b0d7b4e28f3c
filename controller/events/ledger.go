// Package events keeps the record of what has happened: the audit log for what people did, and the
// history for alerts and for what the array did by itself.
//
// Both are bounded, and in memory before they are on the drives, because what happens to an array that is
// down or read-only is worth knowing too. Neither ever holds a secret. Package notify passes them on.
package events

import (
	"slices"
	"sync"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// saveBatch is how many entries go in one transaction.
const saveBatch = 32

// A ledger is numbered entries, which reach the drives as soon as those take them. Its owner chooses what to remove.
type ledger[T any] struct {
	records catalog.Records[T]

	saving  sync.Mutex // held while the drives are written, and guards catalog
	catalog *catalog.Catalog

	mu      sync.Mutex // guards what follows, and the owner's indexes
	last    catalog.ID
	entries paging.Index[T] // newest first
	unsaved []catalog.ID
	dropped []catalog.ID // from memory, and not yet from the drives
}

func newestFirst(number catalog.ID) string { return (1<<48 - 1 - number).Key() }

func (l *ledger[T]) add(entry T) catalog.ID {
	l.last++
	l.entries.Set(newestFirst(l.last), entry)
	l.unsaved = append(l.unsaved, l.last)
	return l.last
}

func (l *ledger[T]) get(number catalog.ID) T {
	entry, _ := l.entries.Get(newestFirst(number))
	return entry
}

func (l *ledger[T]) remove(number catalog.ID) {
	l.entries.Delete(newestFirst(number))
	if at, unsaved := slices.BinarySearch(l.unsaved, number); unsaved {
		l.unsaved = slices.Delete(l.unsaved, at, at+1)
	} else {
		l.dropped = append(l.dropped, number)
	}
}

// Stored is the entries on an array's drives. Loading them is apart from attaching them, since the array may yet fail to come up.
type Stored[T any] struct {
	catalog *catalog.Catalog
	entries paging.Index[T] // oldest first
}

func load[T any](cat *catalog.Catalog, records catalog.Records[T]) (*Stored[T], error) {
	stored := &Stored[T]{catalog: cat}
	return stored, records.Each(cat, func(key string, entry T) error { stored.entries.Set(key, entry); return nil })
}

// attach puts an array's entries in the place of those that were made while there was none, and returns
// those, oldest first, for the owner to add again. It requires both locks.
func (l *ledger[T]) attach(stored *Stored[T], file func(catalog.ID, T)) (early []T) {
	early = l.entries.Values()
	slices.Reverse(early)
	l.catalog, l.last, l.entries, l.unsaved = stored.catalog, 0, paging.Index[T]{}, nil
	for key, entry := range stored.entries.Scan {
		l.last = catalog.ParseID(key)
		l.entries.Set(newestFirst(l.last), entry)
		file(l.last, entry)
	}
	return early
}

// Save writes the entries that are not on the drives yet.
func (l *ledger[T]) Save() error {
	l.saving.Lock()
	defer l.saving.Unlock()
	for l.catalog != nil && !l.catalog.IsHeld() {
		added, dropped := l.takeBatch()
		if len(added)+len(dropped) == 0 {
			break
		}
		err := l.catalog.Update(func(t *engine.Txn) {
			for _, number := range dropped {
				l.records.Remove(t, number.Key())
			}
			for number, entry := range added {
				l.records.Put(t, number.Key(), entry)
			}
		})
		if err != nil {
			l.giveBack(added, dropped)
			return err
		}
	}
	return nil
}

func (l *ledger[T]) takeBatch() (added map[catalog.ID]T, dropped []catalog.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	added = map[catalog.ID]T{}
	for _, number := range l.unsaved[:min(len(l.unsaved), saveBatch)] {
		added[number] = l.get(number)
	}
	dropped = l.dropped[:min(len(l.dropped), saveBatch)]
	l.unsaved, l.dropped = l.unsaved[len(added):], l.dropped[len(dropped):]
	return added, dropped
}

func (l *ledger[T]) giveBack(added map[catalog.ID]T, dropped []catalog.ID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for number := range added {
		if _, kept := l.entries.Get(newestFirst(number)); kept {
			l.unsaved = append(l.unsaved, number)
		}
	}
	slices.Sort(l.unsaved)
	l.dropped = append(l.dropped, dropped...)
}
