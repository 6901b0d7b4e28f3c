package caches

import (
	"iter"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

func (r *record) holder() loss.Holder {
	return loss.Holder{Loss: loss.Loss{Kind: "cache", Name: r.Name}, Key: "1 " + r.Name, Contents: r.Map, Size: r.Size}
}

// HoldersIn lists the caches of a catalog that no array has loaded.
func HoldersIn(from catalog.Scanner) (all []loss.Holder, err error) {
	err = records.Each(from, func(_ string, r record) error { all = append(all, r.holder()); return nil })
	return all, err
}

// Losses is a [loss.Source].
func (set *Set) Losses(known engine.Losses) iter.Seq2[string, loss.Loss] {
	return func(yield func(string, loss.Loss) bool) {
		set.mu.RLock()
		defer set.mu.RUnlock()
		for _, c := range set.named.Scan {
			h := c.record.holder()
			if l := h.Share(known.Of(h.Contents)); l.Bytes > 0 && !yield(h.Key, l) {
				return
			}
		}
	}
}

// Empty drops a cache's connections and its items, and keeps its settings. It gives the cache
// a new map, so it works on one that is too damaged to open.
func (set *Set) Empty(name string) (Memcache, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	old, err := set.find(name)
	if err != nil {
		return Memcache{}, err
	}
	c := &cache{record: old.record}
	err = set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		t.DeleteMap(old.record.Map)
		c.record.Map = t.CreateMap(engine.Owner(c.record.ID))
		c.record.put(t)
	}, func() { set.named.Set(name, c) })
	if present, _ := set.named.Get(name); present == old {
		return Memcache{}, err
	}
	if store := old.retire(); store != nil {
		store.Discard()
	}
	c.resumeListening()
	set.open(c)
	return c.describe(), err
}
