// Package storage has the pages on what the array stores and who uses it: volumes, snapshots,
// schedules, caches and what they have lost, hosts and groups, and how a host connects.
package storage

import (
	"slices"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/chart"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

func VolumesPage(v *site.Visit) error {
	return v.Show("volumes", "Volumes", site.ListOf(v, paging.All(v.Array.Volumes.List), func(volume volumes.Volume) string {
		return strings.Join(append(hostsOf(volume), volume.Name, volume.WWN), " ")
	}))
}

func hostsOf(volume volumes.Volume) (hosts []string) {
	for _, a := range volume.Attachments {
		hosts = append(hosts, a.Host)
	}
	return hosts
}

func VolumePage(v *site.Visit) error {
	volume, err := v.Array.Volumes.Get(v.Name())
	if err != nil {
		return err
	}
	reservation, err := v.Array.Volumes.Reservation(volume.Name)
	if err != nil {
		return err
	}
	load, err := chart.NewLoad(v, workload.Filter{Volume: volume.Name}, chart.PairsShown)
	if err != nil {
		return err
	}
	snapshots := snapshotsOf(v, volume.Name)
	slices.Reverse(snapshots)
	attachments := volume.Attachments
	for _, s := range snapshots {
		attachments = append(attachments, s.Attachments...)
	}
	covering := slices.DeleteFunc(paging.All(v.Array.Schedules.List), func(s schedules.Schedule) bool { return !slices.Contains(s.Volumes, volume.Name) })
	copies := slices.DeleteFunc(paging.All(v.Array.Remotes.Copies), func(c remotes.Copy) bool { return c.Volume != volume.Name })
	replicable := volume.Replica || len(paging.All(v.Array.Remotes.List)) > 0 || slices.ContainsFunc(snapshots, func(s volumes.Snapshot) bool { return s.Received })
	return v.Show("volume", volume.Name, struct {
		volumes.Volume
		Load        chart.Load
		Reservation volumes.Reservation
		Attached    []volumes.Attachment
		Schedules   []schedules.Schedule
		Copies      []remotes.Copy
		Replicable  bool
		Losses      []loss.Loss
		List        site.List[volumes.Snapshot]
	}{volume, load, reservation, attachments, covering, copies, replicable, lossesOf(v, volume), site.ListOf(v, snapshots, snapshotName)})
}

func EditVolumeForm(v *site.Visit) (*form.Form, error) {
	volume, err := v.Array.Volumes.Get(v.Name())
	name := form.NameField(volume.Name, "")
	size := &form.Field{Name: "size", Label: "Size", Kind: form.SizeKind, Value: format.ExactBytes(volume.SizeBytes), Hint: "It can grow while in use, and never shrinks."}
	cache := &form.Field{Name: "write_cache", Label: "A write is durable", Kind: form.OneOfKind, Value: volume.WriteCache, Options: []form.Option{
		{Value: volumes.WriteThrough, Label: "As soon as it is answered", Note: "Write-through"},
		{Value: volumes.WriteBack, Label: "Once the host flushes it", Note: "Write-back, faster"},
	}}
	iops := &form.Field{Name: "iops_limit", Label: "Commands a second", Kind: form.NumberKind, Optional: true, Heading: "Limits", Example: "No limit"}
	if volume.IOPSLimit > 0 {
		iops.Value = strconv.FormatInt(volume.IOPSLimit, 10)
	}
	bandwidth := &form.Field{Name: "bandwidth_limit", Label: "Bytes a second", Kind: form.SizeKind, Optional: true, Value: format.ExactBytes(volume.BandwidthLimit), Example: "No limit", Hint: "Such as 200 MiB."}
	f := &form.Form{Title: "Edit " + volume.Name, Submit: "Save", Back: "/volumes/" + volume.Name, Fields: []*form.Field{name, size, cache, iops, bandwidth}, Done: "Saved."}
	f.Run = func() error {
		spec := volumes.Spec{Name: name.Value, Size: &size.Number, WriteCache: cache.Value, IOPSLimit: &iops.Number, BandwidthLimit: &bandwidth.Number}
		changed, err := v.Array.Volumes.Change(volume.Name, spec)
		if err == nil {
			f.Back = "/volumes/" + changed.Name
		}
		return err
	}
	return f, err
}

func CloneForm(v *site.Visit) (*form.Form, error) {
	name := form.NameField(strings.ReplaceAll(v.Name(), "@", "-")+"-clone", "")
	f := &form.Form{
		Title: "Clone " + v.Name(), Lead: "A clone is made at once, and takes no space until it is changed. It does not depend on its source.",
		Submit: "Clone", Back: "/volumes/" + format.VolumeOf(v.Name()), Fields: []*form.Field{name}, Done: "Cloned.",
	}
	f.Run = func() error {
		clone, err := v.Array.Volumes.Create(volumes.Spec{Name: name.Value}, v.Name())
		if err == nil {
			f.Back = "/volumes/" + clone.Name
		}
		return form.About(name, err)
	}
	return f, findVolumeOrSnapshot(v)
}

func DeleteVolumeForm(v *site.Visit) (*form.Form, error) {
	volume, err := v.Array.Volumes.Get(v.Name())
	lead := "It can be undeleted for " + undeleteWindow(v) + ", with its snapshots, and keeps its space until then."
	if len(volume.Attachments) > 0 {
		lead = "It is attached, and has to be detached first. " + lead
	}
	return form.Question("Delete "+volume.Name+"?", lead, "Delete volume", "/volumes", volume.Name+" is deleted. It is under Deleted for "+undeleteWindow(v)+".",
		func() error { return v.Array.Volumes.Delete(volume.Name, false) }), err
}

func ReleaseForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Clear the reservation of "+v.Name()+"?", "Hosts that were fenced off can then write to it. Do this only for a cluster that is gone.",
		"Clear reservation", "/volumes/"+v.Name(), "The reservation is cleared.",
		func() error { return v.Array.Volumes.ClearReservation(v.Name()) }), form.Only(v.Array.Volumes.Get(v.Name()))
}

func DeletedPage(v *site.Visit) error {
	deleted := paging.All(v.Array.Volumes.ListDeleted)
	slices.Reverse(deleted)
	return v.Show("deleted", "Deleted volumes", site.ListOf(v, deleted, func(volume volumes.Volume) string { return volume.Name + " " + volume.WWN }))
}

// findDeleted goes by WWN, since several may have had one name.
func findDeleted(v *site.Visit) (volumes.Volume, error) {
	for _, volume := range paging.All(v.Array.Volumes.ListDeleted) {
		if volume.WWN == v.Request.PathValue("wwn") {
			return volume, nil
		}
	}
	return volumes.Volume{}, &refusal.Error{Cause: refusal.NotFound, Message: "there is no such deleted volume"}
}

func UndeleteForm(v *site.Visit) (*form.Form, error) {
	volume, err := findDeleted(v)
	name := form.NameField(volume.Name, "")
	f := &form.Form{Title: "Undelete " + volume.Name, Submit: "Undelete", Back: "/deleted", Fields: []*form.Field{name}, Done: "The volume is back."}
	f.Run = func() error {
		back, err := v.Array.Volumes.Undelete(volume.WWN, name.Value)
		if err == nil {
			f.Back = "/volumes/" + back.Name
		}
		return form.About(name, err)
	}
	return f, err
}

func PurgeForm(v *site.Visit) (*form.Form, error) {
	volume, err := findDeleted(v)
	f := form.Question("Purge "+volume.Name+"?", "Its data and its "+format.Plural(volume.Snapshots, "snapshot")+" are destroyed for good.",
		"Purge for good", "/deleted", volume.Name+" is purged.", func() error { return v.Array.Volumes.Purge(volume.WWN) })
	f.Object = volume.Name
	return f, err
}
