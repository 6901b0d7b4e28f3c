package remotes

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// refusalPause is how long a schedule waits after its remote has refused it.
	refusalPause = time.Minute
	// A schedule is behind when its newest copy is two intervals old, and this much more.
	grace = 5 * time.Minute
)

// An order is how far a schedule's snapshots have been sent. Its times are the array's ages, which no wrong clock changes.
const orderRecords catalog.Records[orderRecord] = "order"

type orderRecord struct {
	Schedule catalog.ID  `json:"schedule"`
	Remote   catalog.ID  `json:"remote"`
	Origin   catalog.UID `json:"origin"`
	// Since is when it began to be expected. Sent is when the newest snapshots that the remote has were taken.
	Since clock.Age `json:"since"`
	Sent  clock.Age `json:"sent,omitempty"`
}

type order struct {
	orderRecord
	// failure is why the last send ended, and retryAt an uptime.
	failure string
	retryAt time.Duration
}

func (set *Set) ordering(r orderRecord) catalog.Change {
	return catalog.Change{Lock: &set.mu, Record: func(t *engine.Txn) { orderRecords.Put(t, r.Schedule.Key(), r) },
		Apply: func() { set.orders[r.Schedule] = &order{orderRecord: r} }}
}

// deliveryFor asks for no deletion if the schedule has gone, or there is none.
func (set *Set) deliveryFor(schedule catalog.ID) (d copying.Delivery) {
	for _, s := range set.Standing() {
		set.mu.RLock()
		if o := set.orders[schedule]; o != nil && s.Schedule == schedule {
			d.Origin, d.Keep = o.Origin, s.Keep
		}
		set.mu.RUnlock()
	}
	return d
}

// serving notes that a transfer has ended well. It requires a change in hand.
func (set *Set) serving(t *transfer) []catalog.Change {
	o := set.orders[t.Schedule]
	if o == nil || o.Remote != t.Remote {
		return nil
	}
	r := o.orderRecord
	r.Sent = t.Taken
	return []catalog.Change{set.ordering(r)}
}

// noteFailure requires a change in hand.
func (set *Set) noteFailure(t *transfer, cause error) {
	set.mu.Lock()
	defer set.mu.Unlock()
	if o := set.orders[t.Schedule]; o != nil && o.Remote == t.Remote {
		o.failure, o.retryAt = cause.Error(), set.catalog.Time.Uptime()+refusalPause
	}
}

// TakeUp goes on with the transfers that a restart has interrupted, before anyone can miss their jobs.
func (set *Set) TakeUp() {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	for _, t := range set.transfers {
		_, _ = set.launch(t) // the chores try again
	}
}

// DoChores looks after the transfers, and starts those that schedules are waiting for.
func (set *Set) DoChores(context.Context) (err error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	standing := set.Standing()
	for _, t := range set.transfers {
		err = errors.Join(err, set.tend(t, standing))
	}
	for _, s := range standing {
		err = errors.Join(err, set.serve(s))
	}
	for _, r := range set.named.Scan {
		err = errors.Join(err, set.tidyIfDue(r))
	}
	for id := range set.orders {
		if !slices.ContainsFunc(standing, func(s copying.Standing) bool { return s.Schedule == id }) {
			err = errors.Join(err, set.catalog.Commit(&set.mu, func(t *engine.Txn) { orderRecords.Remove(t, id.Key()) }, func() { delete(set.orders, id) }))
		}
	}
	return errors.Join(err, set.unlinkPurged())
}

func (set *Set) tend(t *transfer, standing []copying.Standing) (err error) {
	wanted := func(s copying.Standing) bool { return s.Schedule == t.Schedule && s.Remote == t.Remote }
	switch {
	case t.over:
		err = set.catalog.CommitAll(set.ending(t))
	case !t.launched:
		_, err = set.launch(t)
	case t.Schedule != 0 && !slices.ContainsFunc(standing, wanted):
		_, _ = set.Jobs.Cancel(t.job) // it may be ending already
	}
	return err
}

func (set *Set) serve(s copying.Standing) error {
	o := set.orders[s.Schedule]
	if o == nil || o.Remote != s.Remote {
		r := orderRecord{Schedule: s.Schedule, Remote: s.Remote, Origin: catalog.NewUID(), Since: set.catalog.Clock.Read().Age}
		if err := set.catalog.CommitAll(set.ordering(r)); err != nil {
			return err
		}
		o = set.orders[s.Schedule]
	}
	group, taken, _ := set.Volumes.LatestScheduled(s.Schedule, s.Volumes)
	if taken <= o.Sent || set.transferOf(s) != nil || set.catalog.Time.Uptime() < o.retryAt || len(set.transfers) >= MaxTransfers {
		return nil
	}
	_, err := set.startSend(transferRecord{Remote: s.Remote, Snapshots: group, Schedule: s.Schedule, Taken: taken})
	return err
}

// transferOf requires mu, or a change in hand.
func (set *Set) transferOf(s copying.Standing) *transfer {
	for _, t := range set.transfers {
		if t.Schedule == s.Schedule && t.Remote == s.Remote {
			return t
		}
	}
	return nil
}

// Alerts are about the schedules whose remotes have fallen behind, or refuse them.
func (set *Set) Alerts() (alerts []alert.Alert) {
	now := set.catalog.Clock.Read()
	for _, s := range set.Standing() {
		if _, _, anyOriginal := set.Volumes.LatestScheduled(s.Schedule, s.Volumes); s.Paused || !anyOriginal {
			continue
		}
		if why := set.lag(s, now); why != "" {
			a := alert.New("remote_behind", alert.Warning, "remote %s lacks the latest snapshots of schedule %s: %s", set.NameOf(s.Remote), s.Name, why)
			a.Schedule = s.Name
			alerts = append(alerts, a)
		}
	}
	return alerts
}

func (set *Set) lag(s copying.Standing, now clock.Reading) (why string) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	o := set.orders[s.Schedule]
	if o == nil || o.failure == "" && !now.Passed(max(o.Since, o.Sent), 2*s.Every+grace) {
		return ""
	}
	if t := set.transferOf(s); t != nil {
		return cmp.Or(t.trouble, o.failure, "job "+t.job+" is sending them, and the link is too slow or its limit too low")
	}
	return cmp.Or(o.failure, "none has been taken lately")
}
