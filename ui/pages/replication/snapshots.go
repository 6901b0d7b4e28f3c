package replication

import (
	"cmp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// RemotePage asks the remote each time, so no part of it refreshes by itself.
func RemotePage(v *site.Visit) error {
	r, err := v.Array.Remotes.Get(v.Name())
	if err != nil {
		return err
	}
	var trouble string
	all := paging.All(func(at paging.Cursor) paging.Page[remotes.RemoteSnapshot] {
		page, err := v.Array.Remotes.Snapshots(v.Request.Context(), r.Name, at)
		if err != nil {
			trouble = format.Sentence(err.Error())
		}
		return page
	})
	slices.Reverse(all)
	slices.SortStableFunc(all, func(a, b remotes.RemoteSnapshot) int { return b.CreatedAt.Compare(a.CreatedAt) })
	return v.Show("remote", r.Name, struct {
		*remotes.Remote
		Trouble string
		List    site.List[remotes.RemoteSnapshot]
	}{&r, trouble, site.ListOf(v, all, func(s remotes.RemoteSnapshot) string { return s.Volume + "@" + s.Name })})
}

func SendForm(v *site.Visit) (*form.Form, error) {
	volume, snapshot, _ := strings.Cut(v.Name(), "@")
	remote := &form.Field{Name: "remote", Label: "To", Kind: form.OneOfKind}
	for _, r := range paging.All(v.Array.Remotes.List) {
		remote.Options, remote.Value = append(remote.Options, form.Option{Value: r.Name, Label: r.Name}), cmp.Or(remote.Value, r.Name)
	}
	f := &form.Form{
		Title: "Send " + v.Name(), Lead: "It appears there whole or not at all. After a volume's first copy, only the differences travel.",
		Submit: "Send snapshot", Back: "/volumes/" + volume, Fields: []*form.Field{remote}, Done: "The snapshot is being sent.",
	}
	if remote.Options == nil {
		f.Links = []site.Link{{Text: "Add an array", Path: "/new/remote"}, {Text: "Add a bucket", Path: "/new/bucket"}}
	}
	f.Run = func() error {
		_, err := v.Array.Remotes.Send(remote.Value, snapshot, volume)
		if err == nil {
			f.Back = remotesPath
		}
		return err
	}
	return f, form.Only(v.Array.Volumes.Snapshot(volume, snapshot))
}

func FetchForm(v *site.Visit) (*form.Form, error) {
	snapshot := v.Request.PathValue("snapshot")
	name := form.NameField(strings.ReplaceAll(snapshot, "@", "-"), "")
	f := &form.Form{
		Title: "Fetch " + snapshot + " from " + v.Name(), Lead: "It becomes a new volume, which appears when it is whole.", Object: v.Name() + ":" + snapshot,
		Submit: "Fetch snapshot", Back: remotesPath + "/" + v.Name(), Fields: []*form.Field{name}, Done: "The snapshot is being fetched.",
	}
	f.Run = func() error {
		_, err := v.Array.Remotes.Fetch(v.Request.Context(), v.Name(), snapshot, name.Value)
		if err == nil {
			f.Back = remotesPath
		}
		return err
	}
	return f, form.Only(v.Array.Remotes.Get(v.Name()))
}

func DeleteBackupForm(v *site.Visit) (*form.Form, error) {
	snapshot, lead := v.Request.PathValue("snapshot"), "Without a purge delay, it is gone for good."
	if hours := v.Array.Volumes.PurgeDelay().Hours; hours > 0 {
		lead = "The purge delay keeps it for " + format.Plural(hours, "hour") + "."
	}
	f := form.Question("Delete "+snapshot+" from "+v.Name()+"?", lead+" The bucket's other backups are not affected.", "Delete backup",
		remotesPath+"/"+v.Name(), "The backup is deleted.", func() error { return v.Array.Remotes.DeleteBackup(v.Request.Context(), v.Name(), snapshot) })
	f.Object = v.Name() + ":" + snapshot
	return f, form.Only(v.Array.Remotes.Get(v.Name()))
}
