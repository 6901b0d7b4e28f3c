package controller

import (
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// clearBeyond unmaps what lies after a volume's end. Nothing was ever written there, but a lost
// page of its map makes it unreadable, which would show if the volume grew.
func (a *Array) clearBeyond(contents engine.MapID, size int64) error {
	m, err := a.engine.Map(contents)
	if err == nil {
		err = m.Unmap(loss.BlockEnd(size), engine.MaxMapSize-loss.BlockEnd(size), false)
	}
	return explain(err)
}

// clearLossesBeyondEnds is a chore. An unmap beneath a lost page gives the page up, so it waits
// while there is a drive that could bring the page back.
func (a *Array) clearLossesBeyondEnds() error {
	known := a.engine.Losses()
	if known.Maps() == 0 || known.Pending() || a.lacksDrives() {
		return nil
	}
	a.changing.Lock()
	defer a.changing.Unlock()
	for _, v := range a.everyVolume() {
		if loss.Beyond(known.Of(v.Map), v.Size) {
			if err := a.clearBeyond(v.Map, v.Size); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *Array) lacksDrives() bool {
	return slices.ContainsFunc(a.engine.Drives(), func(m engine.DriveStatus) bool { return !isServing(m) })
}

// lostTail is how far to extend a change that has failed, so that it covers a lost block in the
// middle of which the volume ends. No host can cover that block whole, so none could heal it.
func (d *device) lostTail(err error, end int64) int64 {
	if !errors.Is(err, engine.ErrDamaged) || end != d.info.Load().Size {
		return 0
	}
	return loss.BlockEnd(end) - end
}

func padded(p []byte, tail int64) []byte { return slices.Concat(p, make([]byte, tail)) }

// EmptyCache drops a cache's connections and its items, and keeps its settings. It gives the cache
// a new map, so it works on one that is too damaged to open.
func (a *Array) EmptyCache(name string) (Memcache, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	old, err := a.findCache(name)
	if err != nil {
		return Memcache{}, err
	}
	c := &cache{record: old.record}
	err = a.commit(func(t *engine.Txn) {
		t.DeleteMap(old.record.Map)
		c.record.Map = t.CreateMap(engine.Owner(c.record.ID))
		c.record.put(t)
	}, func() { a.caches.named.Set(name, c) })
	if present, _ := a.caches.named.Get(name); present == old {
		return Memcache{}, err
	}
	if store := old.retire(); store != nil {
		store.Discard()
	}
	c.resumeListening()
	a.openCache(c)
	return c.describe(), err
}
