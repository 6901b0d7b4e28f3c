package storage

import (
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

const stampLayout = "20060102-150405"

func snapshotName(s volumes.Snapshot) string { return s.Volume + "@" + s.Name }

// snapshotsOf lists them oldest first. A volume that has just gone has none.
func snapshotsOf(v *site.Visit, volume string) []volumes.Snapshot {
	return paging.All(func(at paging.Cursor) paging.Page[volumes.Snapshot] {
		page, _ := v.Array.Volumes.Snapshots(volume, at)
		return page
	})
}

// findSnapshot finds the volume@snapshot of the path.
func findSnapshot(v *site.Visit) (volumes.Snapshot, error) {
	volume, name, _ := strings.Cut(v.Name(), "@")
	return v.Array.Volumes.Snapshot(volume, name)
}

func findVolumeOrSnapshot(v *site.Visit) error {
	if strings.Contains(v.Name(), "@") {
		return form.Only(findSnapshot(v))
	}
	return form.Only(v.Array.Volumes.Get(v.Name()))
}

func SnapshotsPage(v *site.Visit) error {
	var all []*volumes.Snapshot
	for _, volume := range paging.All(v.Array.Volumes.List) {
		snapshots := snapshotsOf(v, volume.Name)
		for i := range slices.Backward(snapshots) {
			all = append(all, &snapshots[i])
		}
	}
	slices.SortStableFunc(all, func(a, b *volumes.Snapshot) int { return b.CreatedAt.Compare(a.CreatedAt) })
	return v.Show("snapshots", "Snapshots", site.ListOf(v, all, func(s *volumes.Snapshot) string { return snapshotName(*s) }))
}

func SnapshotForm(v *site.Visit) (*form.Form, error) {
	name := form.NameField(time.Now().UTC().Format(stampLayout), "")
	return &form.Form{
		Title: "Snapshot " + v.Name(), Lead: "A snapshot is taken at once, and holds what a power cut at that instant could have left.",
		Submit: "Take snapshot", Back: "/volumes/" + v.Name(), Fields: []*form.Field{name}, Done: "The snapshot is taken.",
		Run: func() error { return form.About(name, form.Only(v.Array.Volumes.TakeSnapshots(name.Value, v.Name()))) },
	}, form.Only(v.Array.Volumes.Get(v.Name()))
}

func RestoreForm(v *site.Visit) (*form.Form, error) {
	snapshot, err := findSnapshot(v)
	if err != nil {
		return nil, err
	}
	volume, err := v.Array.Volumes.Get(snapshot.Volume)
	keep := form.CheckField("keep", "Snapshot the present contents first", "That lets you undo the restore.", true)
	if delay := purgeDelay(v); delay != "" {
		keep.Hint += " Otherwise they are kept for " + delay + ", as a deleted snapshot."
	}
	f := form.Question("Restore "+volume.Name+" to "+snapshot.Name+"?", "The volume goes back to how it was at "+format.When(snapshot.CreatedAt)+" UTC. Every snapshot is kept.",
		"Restore", "/volumes/"+volume.Name, volume.Name+" is restored to "+snapshot.Name+".", func() error {
			if keep.On() && len(volume.Attachments) == 0 {
				if _, err := v.Array.Volumes.TakeSnapshots("before-restore-"+time.Now().UTC().Format(stampLayout+".000"), volume.Name); err != nil {
					return form.About(keep, err, "name")
				}
			}
			return form.Only(v.Array.Volumes.Restore(volume.Name, snapshot.Name))
		})
	f.Fields = []*form.Field{keep}
	for _, a := range volume.Attachments {
		f.Error = "Detach it first: a host that has it mounted would write over the result."
		f.Links = append(f.Links, site.Link{Text: "Detach from " + a.Host, Path: "/volumes/" + volume.Name + "/detach/" + a.Host})
	}
	return f, err
}

func DeleteSnapshotForm(v *site.Visit) (*form.Form, error) {
	s, err := findSnapshot(v)
	lead := "Without a purge delay, a snapshot cannot be undeleted."
	if delay := purgeDelay(v); delay != "" {
		lead = "It can be undeleted for " + delay + ", and keeps its space until then."
	}
	return form.Question("Delete "+v.Name()+"?", lead+" Its clones are not affected.", "Delete snapshot",
		"/volumes/"+s.Volume, "The snapshot is deleted.", func() error { return v.Array.Volumes.DeleteSnapshot(s.Volume, s.Name) }), err
}
