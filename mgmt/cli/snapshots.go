package cli

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/mgmt/api"
)

type snapshotCommands struct {
	List   snapshotList    `cmd:"" help:"List a volume's snapshots, oldest first, or those of all volumes."`
	Show   snapshotShow    `cmd:"" help:"Show a snapshot."`
	Create snapshotCreate  `cmd:"" help:"Snapshot one volume, or several at one instant."`
	Send   snapshotSend    `cmd:"" help:"Copy snapshots to a remote."`
	Delete snapshotsDelete `cmd:"" help:"Destroy a snapshot, once any purge delay has run."`

	Undelete snapshotUndelete `cmd:"" help:"Bring back a snapshot that the purge delay has kept, by its name or its id."`
	Purge    snapshotPurge    `cmd:"" help:"Destroy a deleted snapshot now, after the purge delay was lifted."`
}

var snapshotTable = table[volumes.Snapshot]{
	header: []string{"SNAPSHOT", "SIZE", "CREATED", "UNIQUE"},
	row: func(s volumes.Snapshot) []string {
		return []string{s.Volume + "@" + s.Name, inBytes(s.SizeBytes), localTime(s.CreatedAt), inBytesIfKnown(s.UniqueBytes)}
	},
	empty: "No snapshots. Take one: basalt snapshot create VOLUME@NAME",
}

// A snapshotRef is a snapshot as the command line writes it.
type snapshotRef struct{ volume, name string }

func (r *snapshotRef) UnmarshalText(text []byte) error {
	if r.volume, r.name, _ = strings.Cut(string(text), "@"); r.volume == "" || r.name == "" {
		return fmt.Errorf("%q is not of the form VOLUME@NAME", text)
	}
	return nil
}

type snapshotName struct {
	Snapshot snapshotRef `arg:"" name:"volume@name" help:"The snapshot."`
}

func (n snapshotName) path() string {
	return route("/volumes/%s/snapshots/%s", n.Snapshot.volume, n.Snapshot.name)
}

type snapshotList struct {
	Volume string `arg:"" optional:"" help:"The volume's name. Without it, all snapshots are listed, with the largest first."`
	selection
	Deleted bool `help:"List those that can be undeleted."`
}

func (c snapshotList) Run(s *Session) error {
	if c.Deleted {
		return list(s, c.of(deletedSnapshotsOf(c.Volume)), deletedSnapshotTable)
	}
	return list(s, c.of(snapshotsOf(c.Volume)), snapshotTable)
}

func snapshotsOf(volume string) string {
	if volume == "" {
		return "/space/snapshots"
	}
	return route("/volumes/%s/snapshots", volume)
}

type snapshotShow struct{ snapshotName }

func (c snapshotShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, snapshotTable.one)
}

type snapshotCreate struct {
	Snapshots []snapshotRef `arg:"" name:"volume@name" help:"The snapshots to take, all with one name."`
}

func (c snapshotCreate) Run(s *Session) error {
	name := c.Snapshots[0].name
	var volumes []string
	for _, ref := range c.Snapshots {
		if ref.name != name {
			return fmt.Errorf("snapshots taken together have one name, not %q and %q", name, ref.name)
		}
		volumes = append(volumes, ref.volume)
	}
	return show(s, http.MethodPost, "/snapshots", fields{"name": name, "volumes": volumes},
		func(s *Session, group api.SnapshotGroup) { snapshotTable.print(s, group.Items...) })
}

type snapshotDelete struct{ snapshotName }

func (c snapshotDelete) Run(s *Session) error {
	if s.purgeDelay() > 0 {
		return s.destroy(c.path(), "Delete snapshot %s@%s?",
			"Deleted snapshot %[1]s@%[2]s. For the purge delay it keeps its space, and `basalt snapshot undelete %[1]s@%[2]s` brings it back.", c.Snapshot.volume, c.Snapshot.name)
	}
	return s.destroy(c.path(), "Destroy snapshot %s@%s for good?", "Destroyed snapshot %s@%s.", c.Snapshot.volume, c.Snapshot.name)
}
