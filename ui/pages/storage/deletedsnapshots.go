package storage

import (
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

const deletedSnapshotsPath = "/deleted/snapshots"

// purgeDelay is in words, and empty if there is none.
func purgeDelay(v *site.Visit) string {
	if hours := v.Array.Volumes.PurgeDelay().Hours; hours > 0 {
		return format.Plural(hours, "hour")
	}
	return ""
}

// undeleteWindow is how long a volume that is deleted now is kept, in words.
func undeleteWindow(v *site.Visit) string {
	return format.Plural(max(v.Array.Volumes.PurgeDelay().Hours, int(volumes.UndeleteWindow.Hours())), "hour")
}

func DeletedSnapshotsPage(v *site.Visit) error {
	deleted := paging.All(v.Array.Volumes.ListDeletedSnapshots)
	slices.Reverse(deleted)
	return v.Show("deletedsnapshots", "Deleted snapshots", site.ListOf(v, deleted, func(s volumes.DeletedSnapshot) string { return s.Volume + "@" + s.ID }))
}

// findDeletedSnapshot finds the volume@id of the path.
func findDeletedSnapshot(v *site.Visit) (volumes.DeletedSnapshot, error) {
	volume, id, _ := strings.Cut(v.Name(), "@")
	return v.Array.Volumes.DeletedSnapshot(volume, id)
}

func UndeleteSnapshotForm(v *site.Visit) (*form.Form, error) {
	s, err := findDeletedSnapshot(v)
	name := form.NameField(s.Name, "")
	f := &form.Form{
		Title: "Undelete " + s.Volume + "@" + s.Name, Lead: "It was taken at " + format.When(s.CreatedAt) + " UTC. No schedule will delete it again.",
		Submit: "Undelete", Back: deletedSnapshotsPath, Fields: []*form.Field{name}, Done: "The snapshot is back.",
	}
	f.Run = func() error {
		_, err := v.Array.Volumes.UndeleteSnapshot(s.Volume, s.ID, name.Value)
		if err == nil {
			f.Back = "/volumes/" + s.Volume
		}
		return form.About(name, err)
	}
	return f, err
}

func PurgeSnapshotForm(v *site.Visit) (*form.Form, error) {
	s, err := findDeletedSnapshot(v)
	return form.Question("Purge "+s.Volume+"@"+s.Name+"?", "What only this snapshot holds is destroyed for good.", "Purge for good",
		deletedSnapshotsPath, "The snapshot is purged.", func() error { return v.Array.Volumes.PurgeSnapshot(s.Volume, s.ID) }), err
}

func UndeleteSnapshotsForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Undelete", Noun: "snapshot", List: deletedSnapshotsPath, Each: form.ByPath(v, "name", UndeleteSnapshotForm)}.Form(v)
}

func PurgeSnapshotsForm(v *site.Visit) (*form.Form, error) {
	return form.Several{Verb: "Purge", Noun: "snapshot", List: deletedSnapshotsPath, Each: form.ByPath(v, "name", PurgeSnapshotForm)}.Form(v)
}
