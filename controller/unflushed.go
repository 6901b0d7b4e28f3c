package controller

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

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

const unflushedRecords Records[unflushedRecord] = "unflushed"

type unflushedRecord struct {
	// Marked says that changes may have been acknowledged which are not durable.
	Marked bool `json:"marked,omitempty"`
	// Found is when a start last found the mark, until the alert for that ends.
	Found  clock.Age `json:"found,omitempty"`
	Untold []id      `json:"untold,omitempty"` // hosts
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
	mark   atomic.Int32
	found  atomic.Int64         // a clock.Age
	untold atomic.Pointer[[]id] // nil for none; replaced whole
	// outdated says that the record needs writing. Until then it reports too much, never too little.
	outdated atomic.Bool

	saving sync.Mutex // is held to set or clear the mark, and to write the record
	listed bool       // the record has untold hosts
}

// loadUnflushed writes nothing: until a record is replaced, each start draws the same conclusion from it.
func (a *Array) loadUnflushed(volumes map[id]*volume) error {
	return unflushedRecords.Each(a, func(key string, r unflushedRecord) error {
		v := volumes[parseID(key)]
		if v == nil { // it has been purged, and a sweep will remove the record
			v, r = newVolume(volumeRecord{ID: parseID(key)}), unflushedRecord{}
		}
		if r.Marked {
			r.Found, r.Untold = a.clock.Read().Age, slices.Concat(r.Untold, v.writers())
			slices.Sort(r.Untold)
			a.config.Log.Warn("the array stopped while a write cache was in use: writes that were not flushed may be lost", "volume", v.Name)
		}
		v.unflushed.found.Store(int64(r.Found))
		if v.unflushed.listed = len(r.Untold) > 0; v.unflushed.listed {
			v.unflushed.untold.Store(new(slices.Compact(r.Untold)))
		}
		v.unflushed.outdated.Store(r.Marked || r.Found == 0 && len(r.Untold) == 0)
		a.swept.Store(v, nil)
		return nil
	})
}

// writers lists the hosts that may change a volume.
func (v *volume) writers() (hosts []id) {
	for _, at := range v.attachments.Values() {
		if at.readOnly {
			continue
		}
		if !at.host.IsGroup {
			hosts = append(hosts, at.host.ID)
		}
		for _, member := range at.host.members {
			hosts = append(hosts, member.ID)
		}
	}
	return hosts
}

// markUnflushed comes between a cached change and its acknowledgement. Within a burst it takes no lock.
func (a *Array) markUnflushed(v *volume) error {
	u := &v.unflushed
	if u.keepMark() {
		return nil
	}
	u.saving.Lock()
	defer u.saving.Unlock()
	if u.keepMark() {
		return nil
	}
	a.swept.Store(v, nil)
	err := a.saveUnflushed(v, true)
	if err == nil {
		u.mark.Store(markedBusy)
	}
	return err
}

func (u *unflushed) keepMark() bool {
	return u.mark.Load() == markedBusy || u.mark.CompareAndSwap(markedQuiet, markedBusy)
}

// saveUnflushed runs with saving held.
func (a *Array) saveUnflushed(v *volume, marked bool) error {
	u := &v.unflushed
	u.outdated.Store(false)
	r := unflushedRecord{Marked: marked, Found: clock.Age(u.found.Load())}
	if untold := u.untold.Load(); untold != nil {
		r.Untold = *untold
	}
	err := a.update(func(t *engine.Txn) {
		if r.Marked || r.Found != 0 || r.Untold != nil {
			unflushedRecords.put(t, v.ID.key(), r)
		} else {
			unflushedRecords.delete(t, v.ID.key())
		}
	})
	if err != nil {
		u.outdated.Store(true)
	}
	u.listed = r.Untold != nil
	return err
}

func (c *Controller) keepSweeping(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(sweepInterval):
		}
		if a := c.array.Load(); a != nil {
			a.sweepUnflushed(false)
		}
	}
}

// sweepUnflushed unmarks the volumes that have been quiet since the last sweep, or all of them at a stop.
func (a *Array) sweepUnflushed(stopping bool) {
	var sweeps sync.WaitGroup
	room, now := make(chan struct{}, sweepWidth), a.clock.Read()
	for v := range a.swept.Range {
		room <- struct{}{}
		sweeps.Go(func() {
			a.sweepVolume(v.(*volume), now, stopping)
			<-room
		})
	}
	sweeps.Wait()
}

func (a *Array) sweepVolume(v *volume, now clock.Reading, stopping bool) {
	u := &v.unflushed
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
	a.mu.RLock()
	if v.attachments.Len() == 0 {
		u.excuseAll()
	}
	a.mu.RUnlock()
	marked, over := u.mark.Load() != unmarked, u.found.Load() == 0 && u.untold.Load() == nil
	if u.outdated.Load() && a.saveUnflushed(v, marked) != nil {
		return // an array that takes no writes has its own alert, and the next sweep tries again
	}
	if !marked && over && !u.listed {
		a.swept.Delete(v)
	}
}

// excuse takes hosts off the list of those that have yet to be told.
func (u *unflushed) excuse(knows func(host id) bool) {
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
func (u *unflushed) excuseAll() { u.excuse(func(id) bool { return true }) }

func (d *device) Untold(initiator string) bool {
	untold := d.volume.unflushed.untold.Load()
	return untold != nil && slices.Contains(*untold, d.array.hostID(initiator))
}

func (d *device) Told(initiator string) {
	told := d.array.hostID(initiator)
	d.volume.unflushed.excuse(func(host id) bool { return host == told })
}

// hostID is zero for a name that has no host.
func (a *Array) hostID(initiator string) id {
	for i := range a.maskings {
		if h := a.maskings[i].hostOf(initiator); h != nil {
			return id(h.identity)
		}
	}
	return 0
}

// lostWriteAlerts runs with mu held.
func (a *Array) lostWriteAlerts() (alerts []Alert) {
	for key := range a.swept.Range {
		if v := key.(*volume); v.unflushed.found.Load() != 0 && v.Deleted.IsZero() {
			lost := alert("writes_lost", Warning, "the array stopped while the write cache of volume %s was in use, so writes that were not flushed may be lost, "+
				"and a host that stayed up has its next flush fail: unmount the volume there, check its filesystem and write the latest data again; "+
				"this alert ends once the array has run for %.0f hours", v.Name, lossAlertTime.Hours())
			lost.Volume = v.Name
			alerts = append(alerts, lost)
		}
	}
	return alerts
}
