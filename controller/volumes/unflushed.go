package volumes

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// A volume's mark goes after between one and two of these without a cached change.
	sweepInterval = time.Second
	// sweepWidth is how many volumes are swept at once, and so can share a commit.
	sweepWidth = 64
	// lossAlertTime is how long the array runs before the alert for a loss ends.
	lossAlertTime = 24 * time.Hour
)

const unflushedRecords catalog.Records[unflushedRecord] = "unflushed"

type unflushedRecord struct {
	// Marked says that changes may have been acknowledged which are not durable.
	Marked bool `json:"marked,omitempty"`
	// Found is when a start last found the mark, until the alert for that ends.
	Found  clock.Age    `json:"found,omitempty"`
	Untold []catalog.ID `json:"untold,omitempty"` // hosts
}

// The states of a volume's mark.
const (
	unmarked int32 = iota
	markedQuiet
	markedBusy // there has been a cached change since the last sweep
)

// unflushed lets a start know whether a crash may have taken acknowledged changes from a volume's
// write cache, and follows which hosts have yet to hear of that.
//
// A cached change is applied first, and is acknowledged once it has seen the volume marked in the
// catalog. A sweep unmarks in memory first, and in the catalog afterwards. The journal is ordered,
// so the catalog loses the mark only when every change that saw it is durable. A flush does not
// unmark, or each would cost the next write a commit. So a loss may be reported that did not happen.
type unflushed struct {
	volume catalog.ID
	mark   atomic.Int32
	found  atomic.Int64                 // a clock.Age
	untold atomic.Pointer[[]catalog.ID] // nil for none; replaced whole
	// outdated says that the record needs writing. Until then it reports too much, never too little.
	outdated atomic.Bool

	saving sync.Mutex // is held to set or clear the mark, and to write the record
	listed bool       // the record has untold hosts
}

// A unflushedTracker keeps the records of the volumes whose write caches are in use, or were at a crash.
type unflushedTracker struct {
	catalog     *catalog.Catalog
	attachments Attachments
	swept       sync.Map // has as its keys each *unflushed that has a record
}

// load writes nothing: until a record is replaced, each start draws the same conclusion from it.
func (tr *unflushedTracker) load(cat *catalog.Catalog, attachments Attachments, byID map[catalog.ID]*volume) error {
	tr.catalog, tr.attachments = cat, attachments
	return unflushedRecords.Each(tr.catalog, func(key string, r unflushedRecord) error {
		v := byID[catalog.ParseID(key)]
		if v == nil { // it has been purged, and a sweep will remove the record
			v, r = newVolume(volumeRecord{ID: catalog.ParseID(key)}), unflushedRecord{}
		}
		if r.Marked {
			r.Found, r.Untold = tr.catalog.Clock.Read().Age, slices.Concat(r.Untold, attachments.Writers(v.ID))
			slices.Sort(r.Untold)
			tr.catalog.Log.Warn("the array stopped while a write cache was in use: writes that were not flushed may be lost", "volume", v.Name)
		}
		v.unflushed.found.Store(int64(r.Found))
		if v.unflushed.listed = len(r.Untold) > 0; v.unflushed.listed {
			v.unflushed.untold.Store(new(slices.Compact(r.Untold)))
		}
		v.unflushed.outdated.Store(r.Marked || r.Found == 0 && len(r.Untold) == 0)
		tr.swept.Store(&v.unflushed, nil)
		return nil
	})
}

// mark comes between a cached change and its acknowledgement. Within a burst it takes no lock.
func (tr *unflushedTracker) mark(u *unflushed) error {
	if u.keepMark() {
		return nil
	}
	u.saving.Lock()
	defer u.saving.Unlock()
	if u.keepMark() {
		return nil
	}
	tr.swept.Store(u, nil)
	err := tr.save(u, true)
	if err == nil {
		u.mark.Store(markedBusy)
	}
	return err
}

func (u *unflushed) keepMark() bool {
	return u.mark.Load() == markedBusy || u.mark.CompareAndSwap(markedQuiet, markedBusy)
}

// save runs with saving held.
func (tr *unflushedTracker) save(u *unflushed, marked bool) error {
	u.outdated.Store(false)
	r := unflushedRecord{Marked: marked, Found: clock.Age(u.found.Load())}
	if untold := u.untold.Load(); untold != nil {
		r.Untold = *untold
	}
	err := tr.catalog.Update(func(t *engine.Txn) {
		if r.Marked || r.Found != 0 || r.Untold != nil {
			unflushedRecords.Put(t, u.volume.Key(), r)
		} else {
			unflushedRecords.Remove(t, u.volume.Key())
		}
	})
	if err != nil {
		u.outdated.Store(true)
	}
	u.listed = r.Untold != nil
	return err
}

func (tr *unflushedTracker) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(sweepInterval):
			tr.sweep(false)
		}
	}
}

// sweep unmarks the volumes that have been quiet since the last sweep, or all of them at a stop.
func (tr *unflushedTracker) sweep(stopping bool) {
	var sweeps sync.WaitGroup
	slots, now := make(chan struct{}, sweepWidth), tr.catalog.Clock.Read()
	for u := range tr.swept.Range {
		slots <- struct{}{}
		sweeps.Go(func() {
			tr.sweepOne(u.(*unflushed), now, stopping)
			<-slots
		})
	}
	sweeps.Wait()
}

func (tr *unflushedTracker) sweepOne(u *unflushed, now clock.Reading, stopping bool) {
	u.saving.Lock()
	defer u.saving.Unlock()
	wasBusy := u.mark.CompareAndSwap(markedBusy, markedQuiet)
	if (stopping || !wasBusy) && u.mark.CompareAndSwap(markedQuiet, unmarked) {
		u.outdated.Store(true)
	}
	if found := clock.Age(u.found.Load()); found != 0 && now.Passed(found, lossAlertTime) {
		u.found.Store(0)
		u.outdated.Store(true)
	}
	if !tr.attachments.Has(u.volume) {
		u.excuseAll()
	}
	marked, over := u.mark.Load() != unmarked, u.found.Load() == 0 && u.untold.Load() == nil
	if u.outdated.Load() && tr.save(u, marked) != nil {
		return // an array that takes no writes has its own alert, and the next sweep tries again
	}
	if !marked && over && !u.listed {
		tr.swept.Delete(u)
	}
}

// excuse takes hosts off the list of those that have yet to be told.
func (u *unflushed) excuse(knows func(host catalog.ID) bool) {
	for before := u.untold.Load(); before != nil; before = u.untold.Load() {
		after := new(slices.DeleteFunc(slices.Clone(*before), knows))
		if len(*after) == 0 {
			after = nil
		}
		if u.untold.CompareAndSwap(before, after) {
			u.outdated.Store(true)
			return
		}
	}
}

// excuseAll is for a volume that has been detached: its hosts have lost the disk, and must find it anew.
func (u *unflushed) excuseAll() { u.excuse(func(catalog.ID) bool { return true }) }

func (tr *unflushedTracker) alerts(byID map[catalog.ID]*volume) (alerts []alert.Alert) {
	for key := range tr.swept.Range {
		if v := byID[key.(*unflushed).volume]; v != nil && v.unflushed.found.Load() != 0 && v.Deleted.IsZero() {
			lost := alert.New("writes_lost", alert.Warning, "the array stopped while the write cache of volume %s was in use, so writes that were not flushed may be lost, "+
				"and a host that stayed up has its next flush fail: unmount the volume there, check its filesystem and write the latest data again; "+
				"this alert ends once the array has run for %.0f hours", v.Name, lossAlertTime.Hours())
			lost.Volume = v.Name
			alerts = append(alerts, lost)
		}
	}
	return alerts
}
