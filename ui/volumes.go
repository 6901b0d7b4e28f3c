package ui

import (
	"slices"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/volumes"
)

func volumesPage(v *visit) error {
	return v.show("volumes", "Volumes", listOf(v, paging.All(v.array.Volumes.List), func(volume volumes.Volume) string {
		text := []string{volume.Name, volume.WWN}
		for _, a := range volume.Attachments {
			text = append(text, a.Host)
		}
		return strings.Join(text, " ")
	}))
}

func volumePage(v *visit) error {
	volume, err := v.array.Volumes.Get(v.name())
	if err != nil {
		return err
	}
	reservation, err := v.array.Volumes.Reservation(volume.Name)
	if err != nil {
		return err
	}
	snapshots := v.snapshotsOf(volume.Name)
	slices.Reverse(snapshots)
	attachments := volume.Attachments
	for _, s := range snapshots {
		attachments = append(attachments, s.Attachments...)
	}
	covering := slices.DeleteFunc(paging.All(v.array.Schedules.List), func(s schedules.Schedule) bool { return !slices.Contains(s.Volumes, volume.Name) })
	return v.show("volume", volume.Name, struct {
		volumes.Volume
		Reservation volumes.Reservation
		Attached    []volumes.Attachment
		Schedules   []schedules.Schedule
		Losses      []loss.Loss
		List        list[volumes.Snapshot]
	}{volume, reservation, attachments, covering, v.lossesOf(volume), listOf(v, snapshots, snapshotName)})
}

func editVolumeForm(v *visit) (*form, error) {
	volume, err := v.array.Volumes.Get(v.name())
	name := nameField(volume.Name, "")
	size := &field{Name: "size", Label: "Size", Kind: sizeKind, Value: exactBytes(volume.SizeBytes), Hint: "It can grow while in use, and never shrinks."}
	cache := &field{Name: "write_cache", Label: "A write is durable", Kind: oneOfKind, Value: volume.WriteCache, Options: []option{
		{Value: volumes.WriteThrough, Label: "As soon as it is answered", Note: "Write-through"},
		{Value: volumes.WriteBack, Label: "Once the host flushes it", Note: "Write-back, faster"},
	}}
	iops := &field{Name: "iops_limit", Label: "Commands a second", Kind: numberKind, Optional: true, Heading: "Limits", Example: "No limit"}
	if volume.IOPSLimit > 0 {
		iops.Value = strconv.FormatInt(volume.IOPSLimit, 10)
	}
	bandwidth := &field{Name: "bandwidth_limit", Label: "Bytes a second", Kind: sizeKind, Optional: true, Value: exactBytes(volume.BandwidthLimit), Example: "No limit", Hint: "Such as 200 MiB."}
	f := &form{Title: "Edit " + volume.Name, Submit: "Save", Back: "/volumes/" + volume.Name, Fields: []*field{name, size, cache, iops, bandwidth}, done: "Saved."}
	f.run = func() error {
		spec := volumes.Spec{Name: name.Value, Size: &size.number, WriteCache: cache.Value, IOPSLimit: &iops.number, BandwidthLimit: &bandwidth.number}
		changed, err := v.array.Volumes.Change(volume.Name, spec)
		if err == nil {
			f.Back = "/volumes/" + changed.Name
		}
		return err
	}
	return f, err
}

func cloneForm(v *visit) (*form, error) {
	name := nameField(strings.ReplaceAll(v.name(), "@", "-")+"-clone", "")
	f := &form{
		Title: "Clone " + v.name(), Lead: "A clone is made at once, and takes no space until it is changed. It does not depend on its source.",
		Submit: "Clone", Back: "/volumes/" + volumeOf(v.name()), Fields: []*field{name}, done: "Cloned.",
	}
	f.run = func() error {
		clone, err := v.array.Volumes.Create(volumes.Spec{Name: name.Value}, v.name())
		if err == nil {
			f.Back = "/volumes/" + clone.Name
		}
		return about(name, err)
	}
	return f, v.findVolumeOrSnapshot()
}

func deleteVolumeForm(v *visit) (*form, error) {
	volume, err := v.array.Volumes.Get(v.name())
	lead := "It can be undeleted for 24 hours, with its snapshots, and keeps its space until then."
	if len(volume.Attachments) > 0 {
		lead = "It is attached, and has to be detached first. " + lead
	}
	return question("Delete "+volume.Name+"?", lead, "Delete volume", "/volumes", volume.Name+" is deleted. It is under Deleted for 24 hours.",
		func() error { return v.array.Volumes.Delete(volume.Name, false) }), err
}

func releaseForm(v *visit) (*form, error) {
	return question("Clear the reservation of "+v.name()+"?", "Hosts that were fenced off can then write to it. Do this only for a cluster that is gone.",
		"Clear reservation", "/volumes/"+v.name(), "The reservation is cleared.",
		func() error { return v.array.Volumes.ClearReservation(v.name()) }), only(v.array.Volumes.Get(v.name()))
}

func deletedPage(v *visit) error {
	deleted := paging.All(v.array.Volumes.ListDeleted)
	slices.Reverse(deleted)
	return v.show("deleted", "Deleted volumes", listOf(v, deleted, func(volume volumes.Volume) string { return volume.Name + " " + volume.WWN }))
}

// deletedVolume goes by WWN, since several may have had one name.
func (v *visit) deletedVolume() (volumes.Volume, error) {
	for _, volume := range paging.All(v.array.Volumes.ListDeleted) {
		if volume.WWN == v.r.PathValue("wwn") {
			return volume, nil
		}
	}
	return volumes.Volume{}, &refusal.Error{Cause: refusal.NotFound, Message: "there is no such deleted volume"}
}

func undeleteForm(v *visit) (*form, error) {
	volume, err := v.deletedVolume()
	name := nameField(volume.Name, "")
	f := &form{Title: "Undelete " + volume.Name, Submit: "Undelete", Back: "/deleted", Fields: []*field{name}, done: "The volume is back."}
	f.run = func() error {
		back, err := v.array.Volumes.Undelete(volume.WWN, name.Value)
		if err == nil {
			f.Back = "/volumes/" + back.Name
		}
		return about(name, err)
	}
	return f, err
}

func purgeForm(v *visit) (*form, error) {
	volume, err := v.deletedVolume()
	f := question("Purge "+volume.Name+"?", "Its data and its "+plural(volume.Snapshots, "snapshot")+" are destroyed for good.",
		"Purge for good", "/deleted", volume.Name+" is purged.", func() error { return v.array.Volumes.Purge(volume.WWN) })
	f.object = volume.Name
	return f, err
}
