package ui

import (
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

const stampLayout = "20060102-150405"

func snapshotName(s volumes.Snapshot) string { return s.Volume + "@" + s.Name }

// snapshotsOf lists them oldest first. A volume that has just gone has none.
func (v *visit) snapshotsOf(volume string) []volumes.Snapshot {
	return paging.All(func(at paging.Cursor) paging.Page[volumes.Snapshot] {
		page, _ := v.array.Volumes.Snapshots(volume, at)
		return page
	})
}

// snapshot finds the volume@snapshot of the path.
func (v *visit) snapshot() (volumes.Snapshot, error) {
	volume, name, _ := strings.Cut(v.name(), "@")
	return v.array.Volumes.Snapshot(volume, name)
}

func (v *visit) findVolumeOrSnapshot() error {
	if strings.Contains(v.name(), "@") {
		return only(v.snapshot())
	}
	return only(v.array.Volumes.Get(v.name()))
}

func snapshotsPage(v *visit) error {
	var all []*volumes.Snapshot
	for _, volume := range paging.All(v.array.Volumes.List) {
		snapshots := v.snapshotsOf(volume.Name)
		for i := range slices.Backward(snapshots) {
			all = append(all, &snapshots[i])
		}
	}
	slices.SortStableFunc(all, func(a, b *volumes.Snapshot) int { return b.CreatedAt.Compare(a.CreatedAt) })
	return v.show("snapshots", "Snapshots", listOf(v, all, func(s *volumes.Snapshot) string { return snapshotName(*s) }))
}

func snapshotForm(v *visit) (*form, error) {
	name := nameField(time.Now().UTC().Format(stampLayout), "")
	return &form{
		Title: "Snapshot " + v.name(), Lead: "A snapshot is taken at once, and holds what a power cut at that instant could have left.",
		Submit: "Take snapshot", Back: "/volumes/" + v.name(), Fields: []*field{name}, done: "The snapshot is taken.",
		run: func() error { return about(name, only(v.array.Volumes.TakeSnapshots(name.Value, v.name()))) },
	}, only(v.array.Volumes.Get(v.name()))
}

func restoreForm(v *visit) (*form, error) {
	snapshot, err := v.snapshot()
	if err != nil {
		return nil, err
	}
	volume, err := v.array.Volumes.Get(snapshot.Volume)
	keep := checkField("keep", "Snapshot the present contents first", "That lets you undo the restore.", true)
	f := question("Restore "+volume.Name+" to "+snapshot.Name+"?", "The volume goes back to how it was at "+when(snapshot.CreatedAt)+" UTC. Every snapshot is kept.",
		"Restore", "/volumes/"+volume.Name, volume.Name+" is restored to "+snapshot.Name+".", func() error {
			if keep.on() && len(volume.Attachments) == 0 {
				if _, err := v.array.Volumes.TakeSnapshots("before-restore-"+time.Now().UTC().Format(stampLayout+".000"), volume.Name); err != nil {
					return about(keep, err, "name")
				}
			}
			return only(v.array.Volumes.Restore(volume.Name, snapshot.Name))
		})
	f.Fields = []*field{keep}
	for _, a := range volume.Attachments {
		f.Error = "Detach it first: a host that has it mounted would write over the result."
		f.Links = append(f.Links, link{Text: "Detach from " + a.Host, Path: "/volumes/" + volume.Name + "/detach/" + a.Host})
	}
	return f, err
}

func deleteSnapshotForm(v *visit) (*form, error) {
	s, err := v.snapshot()
	return question("Delete "+v.name()+"?", "A snapshot cannot be undeleted. Its clones are not affected.", "Delete snapshot",
		"/volumes/"+s.Volume, "The snapshot is deleted.", func() error { return v.array.Volumes.DeleteSnapshot(s.Volume, s.Name) }), err
}
