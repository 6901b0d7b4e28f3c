package cli

import (
	"fmt"
	"net/http"

	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// purgeDelay is in hours. It only chooses words, so an array that will not say is taken to have none.
func (s *Session) purgeDelay() int {
	all, err := call[settings.Settings](s, http.MethodGet, "/settings", nil)
	if err != nil || all.PurgeDelayHours == nil {
		return 0
	}
	return *all.PurgeDelayHours
}

func describePurgeDelay(s settings.Settings) string {
	if s.PendingPurgeDelayHours == nil {
		return textOf(s.PurgeDelayHours)
	}
	return fmt.Sprintf("%s, and %d from %s", textOf(s.PurgeDelayHours), *s.PendingPurgeDelayHours, localTime(s.PendingPurgeDelayAt))
}

var deletedSnapshotTable = table[volumes.DeletedSnapshot]{
	header: []string{"SNAPSHOT", "SIZE", "CREATED", "DELETED", "EXPIRES", "ID"},
	row: func(s volumes.DeletedSnapshot) []string {
		return []string{s.Volume + "@" + s.Name, inBytes(s.SizeBytes), localTime(s.CreatedAt), localTime(s.DeletedAt), localTime(s.ExpiresAt), s.ID}
	},
	empty: "No deleted snapshots.",
}

func deletedSnapshotsOf(volume string) string {
	if volume == "" {
		return "/deleted-snapshots"
	}
	return route("/volumes/%s/deleted-snapshots", volume)
}

type snapshotUndelete struct {
	snapshotName
	Name string `help:"A new name, if the old one has been taken."`
}

func (c snapshotUndelete) Run(s *Session) error {
	return show(s, http.MethodPost, c.path()+"/undelete", fields{"name": c.Name}, snapshotTable.one)
}

type snapshotPurge struct{ snapshotName }

func (c snapshotPurge) Run(s *Session) error {
	volume, name := c.Snapshot.volume, c.Snapshot.name
	return s.destroy(route("/volumes/%s/deleted-snapshots/%s", volume, name), "Destroy snapshot %s@%s for good?", "Purged snapshot %s@%s.", volume, name)
}
