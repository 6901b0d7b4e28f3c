package controller

import (
	"context"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/nvme"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/space"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/mode"
)

// Status describes the array, or its absence.
type Status struct {
	State         string   `json:"state" enum:"unconfigured,healthy,degraded,rebuilding,read_only,failed,locked"`
	Reason        string   `json:"reason,omitempty" doc:"Why the array is not up, or does not serve yet."`
	MissingDrives []string `json:"missing_drives,omitempty" doc:"Where each was last seen."`
	MissingTitles []string `json:"missing_drive_titles,omitempty" doc:"The same drives for people, each by serial number first."`
	ID            string   `json:"id,omitempty"`
	Name          string   `json:"name" doc:"From the settings. While the array is down, it is the default one."`
	IQN           string   `json:"iqn,omitempty" doc:"The name of the iSCSI target."`
	NQN           string   `json:"nqn,omitempty" doc:"The name of the NVMe subsystem."`
	Parity        int      `json:"parity,omitempty" doc:"How many drives may be lost at once."`
	RebuildRoom   bool     `json:"rebuild_room" doc:"Room to rebuild the largest drive is kept out of usable_bytes."`
	Full          bool     `json:"full" doc:"New data is refused."`

	Encrypted          bool     `json:"encrypted" doc:"It cannot start without a passphrase, a recovery key or its TPM."`
	EncryptionProgress *float64 `json:"encryption_progress,omitempty" doc:"From 0 to 1, while a part of the working drives is still plain."`

	LostBytes     int64 `json:"lost_bytes" doc:"What cannot be read, added up over volumes, snapshots and caches."`
	LossesPending bool  `json:"losses_pending,omitempty" doc:"Damage has been found that lost_bytes does not count yet."`

	RawBytes       int64         `json:"raw_bytes" doc:"The size of the drives."`
	UsableBytes    int64         `json:"usable_bytes" doc:"What stored_bytes can grow to."`
	WrittenBytes   int64         `json:"written_bytes" doc:"The blocks that volumes map and that are not zero."`
	StoredBytes    int64         `json:"stored_bytes" doc:"What live data and metadata take, before parity. Between collections it is an estimate."`
	GarbageBytes   int64         `json:"garbage_bytes" doc:"What is no longer needed and not yet collected, before parity. It is an estimate too."`
	Containers     int64         `json:"containers" doc:"The containers of blocks that are in use."`
	ReductionRatio float64       `json:"reduction_ratio" doc:"written_bytes / savings.reduced_bytes. Snapshots, caches and thin space never count."`
	Savings        space.Savings `json:"savings"`
	Space          space.Split   `json:"space" doc:"The parts of stored_bytes."`
	Traffic        stats.Traffic `json:"traffic"`

	WriteMode           string      `json:"write_mode" enum:"sync,async" doc:"sync reduces data before the host is answered, and async after. Both are equally durable."`
	ModeSwitches        int64       `json:"mode_switches"`
	Cache               stats.Cache `json:"cache"`
	HostBytesWritten    int64       `json:"host_written_bytes" doc:"Since the controller started."`
	ReducedBytesWritten int64       `json:"reduced_written_bytes" doc:"What deduplication and compression left of the writes to volumes, since the controller started."`
	DriveBytesWritten   int64       `json:"drive_written_bytes" doc:"Since the controller started, parity and journal included."`
	DriveReads          int64       `json:"drive_reads" doc:"Requests to read a drive, since the controller started."`
	DriveBytesRead      int64       `json:"drive_read_bytes" doc:"What those read."`
	Collections         int64       `json:"collections" doc:"Since the controller started."`
	CollectionSeconds   float64     `json:"collection_seconds" doc:"How long collections, rebuilds and scrubs have worked since then, without their rests, summed over the workers."`
	MarkSeconds         float64     `json:"mark_seconds" doc:"The part of that spent finding out what is alive, summed likewise."`
	SlowedSeconds       float64     `json:"slowed_seconds" doc:"How long writes have been held back since then, because room was running out."`

	RebuildProgress       *float64          `json:"rebuild_progress,omitempty" doc:"From 0 to 1, while rebuilding."`
	RebuildBytesPerSecond *int64            `json:"rebuild_bytes_per_second,omitempty" doc:"Over the last half minute, while rebuilding."`
	RebuildSecondsLeft    *int64            `json:"rebuild_seconds_left,omitempty" doc:"At that rate. It is absent while the rate is 0."`
	LastScrub             *jobs.ScrubResult `json:"last_scrub,omitempty"`
	NextScrubAt           time.Time         `json:"next_scrub_at,omitzero"`
}

// Status never waits for a drive.
func (c *Controller) Status() Status {
	a := c.array.Load()
	if a == nil {
		o := c.Drives.Outage()
		return Status{
			State: o.State, Reason: o.Reason, MissingDrives: o.Missing, MissingTitles: o.Missing, Encrypted: o.Encrypted,
			ID: o.Array, Name: settings.DefaultName(o.Array), WriteMode: stats.WriteMode(mode.Status{}),
		}
	}
	e, activity := a.Catalog.Engine.Status(), a.Catalog.Engine.Activity()
	s := Status{
		State: e.State.String(), ID: a.ID(), IQN: a.IQN(), NQN: a.NQN(), Parity: e.Parity, Full: e.Full, RebuildRoom: e.RebuildRoom,
		RawBytes: e.RawBytes, UsableBytes: e.UsableBytes, StoredBytes: e.StoredBytes,
		WriteMode: stats.WriteMode(activity.Mode), ModeSwitches: activity.Mode.Switches, Cache: stats.DescribeCache(activity),
		HostBytesWritten: e.HostBytesWritten, ReducedBytesWritten: e.ReducedBytesWritten, DriveBytesWritten: e.DriveBytesWritten,
		GarbageBytes: e.GarbageBytes, Containers: e.Containers, DriveReads: e.DriveReads, DriveBytesRead: e.DriveBytesRead,
		MarkSeconds: e.MarkTime.Seconds(), SlowedSeconds: e.SlowedTime.Seconds(),
		Collections: e.Collections, CollectionSeconds: e.CollectionTime.Seconds(), LastScrub: a.Scrubs.Last(), NextScrubAt: a.Scrubs.NextAt(),
	}
	s.Name, s.Encrypted, s.EncryptionProgress = a.Settings.Name(), a.Catalog.Engine.Keys() != nil, a.Keys.Progress()
	s.LossesPending, s.LostBytes = a.Losses.Pending(), a.Losses.Bytes()
	s.Space, s.Savings = a.Space.Divide(e)
	s.WrittenBytes, s.ReductionRatio, s.Traffic = s.Savings.WrittenBytes, s.Savings.Ratio(), a.Volumes.Traffic()
	if a.Catalog.IsHeld() {
		s.Reason = catalog.HeldReason
	}
	if a.rebuildSpeed.Note(c.config.Time.Uptime(), e.Rebuild); e.State == engine.Rebuilding {
		rate, left := a.rebuildSpeed.Read(c.config.Time.Uptime())
		s.RebuildProgress, s.RebuildBytesPerSecond, s.RebuildSecondsLeft = new(e.Rebuild.Share()), &rate, left
	}
	for _, m := range a.Members.List() {
		if m.State == engine.DriveMissing.String() {
			s.MissingDrives, s.MissingTitles = append(s.MissingDrives, m.Path), append(s.MissingTitles, m.Title())
		}
	}
	return s
}

// timeRebuild is a chore, so that the first to ask is given a rate.
func (a *Array) timeRebuild(context.Context) error {
	a.rebuildSpeed.Note(a.Catalog.Time.Uptime(), a.Catalog.Engine.Status().Rebuild)
	return nil
}

// Datapath never waits for a drive.
func (a *Array) Datapath() stats.Datapath {
	d, names := stats.DescribeDatapath(a.Catalog.Engine, *a.Settings.Get().SyncAbovePercent), map[string]string{}
	for _, m := range a.Members.List() {
		names[m.ID] = m.Name
	}
	for i, s := range d.Schedulers {
		d.Schedulers[i].Name = names[s.Drive]
	}
	return d
}

// Health is what NVMe's health log says.
func (a *Array) Health() nvme.Health {
	state, t := a.Catalog.Engine.Status().State, a.Volumes.Traffic()
	return nvme.Health{
		Degraded: state != engine.Healthy, ReadOnly: state == engine.ReadOnly,
		Reads: t.Reads, Writes: t.Writes, ReadBytes: t.ReadBytes, WriteBytes: t.WriteBytes,
	}
}
