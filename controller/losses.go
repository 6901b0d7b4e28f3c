package controller

import (
	"fmt"
	"iter"
	"slices"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// maxDamageAlerts volumes have an alert each. One more alert counts the rest.
	maxDamageAlerts = 32
	// namedInAlert is how many ranges, and how many snapshots, an alert spells out.
	namedInAlert = 3
	// maxPageRanges ends a page of losses early, to keep it within a few megabytes.
	maxPageRanges = 1 << 16
)

// Loss is the part of one volume, snapshot or cache that is lost.
type Loss struct {
	Kind    string `json:"kind" enum:"volume,snapshot,cache"`
	Name    string `json:"name" doc:"A snapshot's is volume@snapshot."`
	WWN     string `json:"wwn,omitempty" doc:"The volume's."`
	Deleted bool   `json:"deleted,omitempty" doc:"The volume is deleted, and not yet purged."`
	loss.Extent
}

// Title names the object in a message.
func (l Loss) Title() string {
	if l.Deleted {
		return "deleted " + l.Kind + " " + l.Name
	}
	return l.Kind + " " + l.Name
}

// A holder is an object that has a map.
type holder struct {
	Loss     // with no extent
	key      string
	contents engine.MapID
	size     int64
}

func (r volumeRecord) holder() holder {
	return holder{Loss{Kind: "volume", Name: r.Name, WWN: r.WWN.String(), Deleted: !r.Deleted.IsZero()}, "0 " + r.Name + " " + r.ID.key(), r.Map, r.Size}
}

func (r snapshotRecord) holder(volume holder) holder {
	volume.Kind, volume.Name = "snapshot", volume.Name+"@"+r.Name
	return holder{volume.Loss, volume.key + " " + r.ID.key(), r.Map, r.Size}
}

func (r *cacheRecord) holder() holder {
	return holder{Loss{Kind: "cache", Name: r.Name}, "1 " + r.Name, r.Map, r.Size}
}

// share is what a map's loss means to its holder. Where a cache keeps things means nothing to its clients.
func (h holder) share(l engine.Loss) Loss {
	if h.Kind == "cache" {
		h.Extent = loss.Extent{Bytes: min(l.Bytes, h.size), Ranges: []loss.ByteRange{}}
	} else {
		h.Extent = loss.Within(l, h.size)
	}
	return h.Loss
}

// losses yields a volume's own loss, and then its snapshots', each with the key that it is listed by.
func (v *volume) losses(known engine.Losses) iter.Seq2[string, Loss] {
	return func(yield func(string, Loss) bool) {
		own := v.holder()
		if l := own.share(known.Of(v.Map)); l.Bytes > 0 && !yield(own.key, l) {
			return
		}
		for _, s := range v.snapshots.Scan {
			if lost := known.Of(s.Map); lost.Bytes > 0 {
				h := s.holder(own)
				if l := h.share(lost); l.Bytes > 0 && !yield(h.key, l) {
					return
				}
			}
		}
	}
}

// everyVolume has the deleted ones last. It requires either lock.
func (a *Array) everyVolume() []*volume {
	return slices.Concat(a.volumes.Values(), a.bin.byAge.Values())
}

// eachLoss yields every loss, with its key.
func (a *Array) eachLoss(yield func(string, Loss) bool) {
	known := a.engine.Losses()
	if known.Maps() == 0 {
		return
	}
	a.mu.RLock()
	defer a.mu.RUnlock()
	for _, v := range a.everyVolume() {
		for key, l := range v.losses(known) {
			if !yield(key, l) {
				return
			}
		}
	}
	for _, c := range a.caches.named.Scan {
		h := c.record.holder()
		if l := h.share(known.Of(h.contents)); l.Bytes > 0 && !yield(h.key, l) {
			return
		}
	}
}

// Losses lists what cannot be read: volumes by name, each before its snapshots, and then caches.
func (a *Array) Losses(at Cursor) Page[Loss] {
	var all index[Loss]
	for key, l := range a.eachLoss {
		if key > at.After {
			all.Set(key, l)
		}
	}
	fitting, ranges := 0, 0
	for _, l := range all.Scan {
		if fitting, ranges = fitting+1, ranges+len(l.Ranges); ranges >= maxPageRanges || fitting == at.Limit {
			break
		}
	}
	return pageOf(&all, Cursor{Limit: fitting}, itself)
}

// lostBytes counts a block once for each object that has lost it.
func (a *Array) lostBytes() (total int64) {
	for _, l := range a.eachLoss {
		total = min(total+l.Bytes, 1<<62) // the objects' sizes may add up to more than a number holds
	}
	return total
}

// damageAlerts requires a.mu.
func (a *Array) damageAlerts() (alerts []Alert) {
	known := a.engine.Losses()
	if known.Pending() {
		alerts = append(alerts, alert("damage_pending", Warning,
			"the array is finding out what damage beyond parity has cost: bring back any missing drive, and see basalt losses once this alert has gone"))
	}
	if known.Maps() == 0 {
		return alerts
	}
	damaged := 0
	for _, v := range a.everyVolume() {
		if about, is := v.damageAlert(known); is {
			if damaged++; damaged <= maxDamageAlerts {
				alerts = append(alerts, about)
			}
		}
	}
	if more := damaged - maxDamageAlerts; more > 0 {
		alerts = append(alerts, alert("volume_damaged", Critical, "%d more volumes have lost data: basalt losses lists them all", more))
	}
	return alerts
}

func (v *volume) damageAlert(known engine.Losses) (_ Alert, damaged bool) {
	own := v.holder().Loss
	var snapshots []string
	for _, l := range v.losses(known) {
		if l.Kind == own.Kind {
			own = l
		} else {
			snapshots = append(snapshots, l.Name)
		}
	}
	what := fmt.Sprintf("has lost %d bytes, at %s", own.Bytes, own.Summary(namedInAlert))
	remedy := "write those ranges again from a backup"
	if own.Bytes == 0 {
		what, remedy = "is whole", "delete those snapshots"
	} else if len(snapshots) > 0 {
		remedy += " and delete those snapshots"
	}
	if len(snapshots) > 0 {
		what += "; its damaged snapshots are " + loss.FirstFew(snapshots, namedInAlert)
	}
	subject := own.Name
	if own.Deleted {
		subject, remedy = own.WWN, "purge it"
	}
	about := alert("volume_damaged", Critical, "%s %s: bring back any missing drive, or else %s; basalt losses lists every range", own.Title(), what, remedy)
	about.Volume = subject
	return about, own.Bytes > 0 || len(snapshots) > 0
}
