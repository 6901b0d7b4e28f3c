package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/controller/space"
	"github.com/basalt-storage/basalt/controller/volumes"
)

type spaceCommands struct {
	Show      spaceShow      `cmd:"" default:"1" help:"Show what uses the space, and when the array will be full."`
	Snapshots spaceSnapshots `cmd:"" help:"List all snapshots, by what deleting each would free."`
	Volumes   spaceVolumes   `cmd:"" help:"List the volumes, by what their snapshots hold together."`
	History   spaceHistory   `cmd:"" help:"Show the growth of the stored data, for up to a year."`
}

type spaceShow struct{}

func (spaceShow) Run(s *Session) error { return show(s, http.MethodGet, "/space", nil, describeSpace) }

func describeSpace(s *Session, a space.Space) {
	measured, growth, full := "not yet, so these are estimates", "not known until the array has run for 3 hours", ""
	if !a.MeasuredAt.IsZero() {
		if measured = localTime(a.MeasuredAt); a.Sampled {
			measured += ", from a sample"
		}
		measured += "; changes since are estimated"
	}
	if perDay := a.GrowthBytesPerDay; perDay != nil {
		if growth, full = inBytes(max(*perDay, -*perDay))+" a day", "not within ten years"; *perDay < 0 {
			growth = "shrinking by " + growth
		}
	}
	if !a.FullAt.IsZero() {
		full = "about " + a.FullAt.Local().Format(time.DateOnly)
	}
	s.columns([][]string{
		{"Volumes", inBytes(a.VolumesBytes)},
		{"Snapshots", inBytes(a.SnapshotsBytes)},
		{"Deleted", inBytes(a.DeletedBytes)},
		{"Caches", inBytes(a.CachesBytes)},
		{"System", inBytes(a.SystemBytes)},
		{"Stored", fmt.Sprintf("%s of %s", inBytes(a.StoredBytes), inBytes(a.UsableBytes))},
		{"Free", inBytes(a.FreeBytes)},
		{"Garbage", inBytes(a.GarbageBytes)},
		{"Measured", measured},
		{"Growth", growth},
		{"Full", full},
	})
}

type spaceSnapshots struct{ selection }

func (c spaceSnapshots) Run(s *Session) error {
	return list(s, c.of("/space/snapshots"), snapshotTable)
}

type spaceVolumes struct{ selection }

func (c spaceVolumes) Run(s *Session) error {
	c.Sort = cmp.Or(c.Sort, "-snapshot_bytes")
	return list(s, c.of("/volumes"), table[volumes.Volume]{
		header: []string{"VOLUME", "SNAPSHOTS", "IN SNAPSHOTS", "UNIQUE", "SHARED"},
		row: func(v volumes.Volume) []string {
			return []string{v.Name, fmt.Sprint(v.Snapshots), inBytesIfKnown(v.SnapshotBytes), inBytesIfKnown(v.UniqueBytes), inBytesIfKnown(v.SharedBytes)}
		},
		empty: "No volumes.",
	})
}

type spaceHistory struct{}

func (spaceHistory) Run(s *Session) error {
	points := table[space.GrowthPoint]{
		header: []string{"TIME", "STORED", "SNAPSHOTS", "USABLE"},
		row: func(p space.GrowthPoint) []string {
			return []string{localTime(p.At), inBytes(p.StoredBytes), inBytes(p.SnapshotsBytes), inBytes(p.UsableBytes)}
		},
	}
	return show(s, http.MethodGet, "/space/history", nil, func(s *Session, g space.Growth) { points.print(s, g.Points...) })
}
