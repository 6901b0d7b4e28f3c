package volumes

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// maxDamageAlerts volumes have an alert each. One more alert counts the rest.
const maxDamageAlerts = 32

func (r volumeRecord) holder() loss.Holder {
	l := loss.Loss{Kind: "volume", Name: r.Name, WWN: r.WWN.String(), Deleted: !r.Deleted.IsZero()}
	return loss.Holder{Loss: l, Key: "0 " + r.Name + " " + r.ID.Key(), Contents: r.Map, Size: r.Size}
}

func (r snapshotRecord) holder(volume loss.Holder) loss.Holder {
	volume.Kind, volume.Name = "snapshot", volume.Name+"@"+r.Name
	volume.Deleted = volume.Deleted || r.isDeleted()
	return loss.Holder{Loss: volume.Loss, Key: volume.Key + " " + r.ID.Key(), Contents: r.Map, Size: r.Size}
}

// HoldersIn lists the volumes and snapshots of a catalog that no array has loaded.
func HoldersIn(from catalog.Scanner) (all []loss.Holder, err error) {
	byID := map[catalog.ID]loss.Holder{}
	err = errors.Join(
		volumeRecords.Each(from, func(_ string, r volumeRecord) error {
			all, byID[r.ID] = append(all, r.holder()), r.holder()
			return nil
		}),
		snapshotRecords.Each(from, func(_ string, r snapshotRecord) error { all = append(all, r.holder(byID[r.Volume])); return nil }))
	return all, err
}

// Losses is a [loss.Source].
func (set *Set) Losses(known engine.Losses) iter.Seq2[string, loss.Loss] {
	return func(yield func(string, loss.Loss) bool) {
		set.mu.RLock()
		defer set.mu.RUnlock()
		for _, v := range set.everyVolume() {
			for key, l := range v.losses(known) {
				if !yield(key, l) {
					return
				}
			}
		}
	}
}

// losses yields a volume's own loss, and then its snapshots', each with the key that it is listed by.
func (v *volume) losses(known engine.Losses) iter.Seq2[string, loss.Loss] {
	return func(yield func(string, loss.Loss) bool) {
		own := v.holder()
		if l := own.Share(known.Of(v.Map)); l.Bytes > 0 && !yield(own.Key, l) {
			return
		}
		for _, s := range slices.Concat(v.snapshots.Values(), v.deletedSnapshots.Values()) {
			if lost := known.Of(s.Map); lost.Bytes > 0 {
				h := s.holder(own)
				if l := h.Share(lost); l.Bytes > 0 && !yield(h.Key, l) {
					return
				}
			}
		}
	}
}

// damageAlerts requires mu.
func (set *Set) damageAlerts() (alerts []alert.Alert) {
	known := set.catalog.Engine.Losses()
	if known.Maps() == 0 {
		return nil
	}
	damaged := 0
	for _, v := range set.everyVolume() {
		if about, is := v.damageAlert(known, set.catalog.Engine.Guarded()); is {
			if damaged++; damaged <= maxDamageAlerts {
				alerts = append(alerts, about)
			}
		}
	}
	if more := damaged - maxDamageAlerts; more > 0 {
		alerts = append(alerts, alert.New("volume_damaged", alert.Critical, "%d more volumes have lost data: basalt losses lists them all", more))
	}
	return alerts
}

func (v *volume) damageAlert(known engine.Losses, guarded bool) (_ alert.Alert, damaged bool) {
	own := v.holder().Loss
	var snapshots []string
	for _, l := range v.losses(known) {
		if l.Kind == own.Kind {
			own = l
		} else {
			snapshots = append(snapshots, l.Name)
		}
	}
	what := fmt.Sprintf("has lost %d bytes, at %s", own.Bytes, own.Summary(loss.NamedInMessage))
	remedy := "write those ranges again from a backup"
	if own.Bytes == 0 {
		what, remedy = "is whole", "delete those snapshots"
	} else if len(snapshots) > 0 {
		remedy += " and delete those snapshots"
	}
	if len(snapshots) > 0 {
		what += "; its damaged snapshots are " + loss.FirstFew(snapshots, loss.NamedInMessage)
	}
	subject := own.Name
	if own.Deleted {
		subject, remedy = own.WWN, "purge it"
	}
	if guarded && (own.Deleted || len(snapshots) > 0) {
		remedy += " (what is deleted stays listed until the purge delay has run, or someone at the machine lifts it)"
	}
	about := alert.New("volume_damaged", alert.Critical, "%s %s: bring back any missing drive, or else %s; basalt losses lists every range", own.Title(), what, remedy)
	about.Volume = subject
	return about, own.Bytes > 0 || len(snapshots) > 0
}
