package cli

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/mgmt/size"
)

type volumeCommands struct {
	List        volumeList        `cmd:"" default:"withargs" help:"List volumes."`
	Show        volumeShow        `cmd:"" help:"Show a volume and its hosts."`
	Create      volumeCreate      `cmd:"" help:"Create a volume or a clone."`
	Set         volumeSet         `cmd:"" help:"Rename or grow a volume, or set its write cache or limits."`
	Attach      volumeAttach      `cmd:"" help:"Show a volume or snapshot to a host or group, and say how to connect."`
	Detach      volumeDetach      `cmd:"" help:"Hide a volume from a host."`
	QemuOptions volumeQemuOptions `cmd:"" help:"Print an attached volume's options for QEMU's -drive and --image-opts."`
	NVMeConnect volumeNVMeConnect `cmd:"" name:"nvme-connect" help:"Print the command with which Linux connects over NVMe/TCP."`
	Reservation volumeReservation `cmd:"" help:"Show or clear a volume's persistent reservation."`
	Restore     volumeRestore     `cmd:"" help:"Return a detached volume to a snapshot. What was written since is lost, once any purge delay has run."`
	Promote     volumePromote     `cmd:"" help:"Make a detached replica writable."`
	Demote      volumeDemote      `cmd:"" help:"Make a detached volume a replica. Its contents are kept as a snapshot."`
	Unlink      volumeUnlink      `cmd:"" help:"Let the snapshots that are held as bases for copies be deleted."`
	Delete      volumesDelete     `cmd:"" help:"Delete a detached volume and its snapshots. It can be undeleted for a day, or for a longer purge delay."`
	Undelete    volumeUndelete    `cmd:"" help:"Bring a deleted volume back."`
	Purge       volumesPurge      `cmd:"" help:"Destroy a deleted volume now."`
}

var volumeTable = table[volumes.Volume]{
	header: []string{"NAME", "SIZE", "WRITTEN", "UNIQUE", "SHARED", "SNAPSHOTS", "CACHE", "LIMITS", "HOSTS", "WWN"},
	row: func(v volumes.Volume) []string {
		var hosts []string
		for _, at := range v.Attachments {
			hosts = append(hosts, at.Host)
		}
		return []string{
			v.Name, inBytes(v.SizeBytes), inBytes(v.WrittenBytes), inBytesIfKnown(v.UniqueBytes), inBytesIfKnown(v.SharedBytes),
			fmt.Sprint(v.Snapshots), v.WriteCache, limitsOf(v), strings.Join(hosts, ","), v.WWN,
		}
	},
	empty: "No volumes. Create one: basalt volume create NAME --size 100GiB",
}

func limitsOf(v volumes.Volume) string {
	var limits []string
	if v.IOPSLimit > 0 {
		limits = append(limits, fmt.Sprint(v.IOPSLimit, " IOPS"))
	}
	if v.BandwidthLimit > 0 {
		limits = append(limits, inBytes(v.BandwidthLimit)+"/s")
	}
	return strings.Join(limits, ", ")
}

var deletedVolumeTable = table[volumes.Volume]{
	header: []string{"NAME", "SIZE", "UNIQUE", "SNAPSHOTS", "EXPIRES", "WWN"},
	row: func(v volumes.Volume) []string {
		return []string{v.Name, inBytes(v.SizeBytes), inBytesIfKnown(v.UniqueBytes), fmt.Sprint(v.Snapshots), localTime(v.ExpiresAt), v.WWN}
	},
	empty: "No deleted volumes.",
}

type volumeName struct {
	Volume string `arg:"" help:"The volume's name."`
}

func (n volumeName) path() string { return route("/volumes/%s", n.Volume) }

type volumeSettings struct {
	Size           *size.Bytes `placeholder:"SIZE" help:"Such as 100GiB. G and GiB are powers of 1024, GB of 1000."`
	WriteCache     string      `placeholder:"through|back" help:"With back, a write is durable only once the host flushes."`
	IOPSLimit      *int64      `name:"iops-limit" placeholder:"N" help:"The most commands a second; 0 for no limit."`
	BandwidthLimit *size.Bytes `placeholder:"SIZE" help:"The most bytes a second; 0 for no limit."`
}

func (v volumeSettings) body(name string) fields {
	body := fields{}
	optional(body, "name", name)
	optional(body, "size", v.Size)
	optional(body, "write_cache", v.WriteCache)
	optional(body, "iops_limit", v.IOPSLimit)
	optional(body, "bandwidth_limit", v.BandwidthLimit)
	return body
}

type volumeList struct {
	Deleted bool `help:"List those that can be undeleted."`
	selection
}

func (c volumeList) Run(s *Session) error {
	if c.Deleted {
		return list(s, c.of("/deleted-volumes"), deletedVolumeTable)
	}
	return list(s, c.of("/volumes"), volumeTable)
}

type volumeShow struct{ volumeName }

func (c volumeShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, func(s *Session, v volumes.Volume) {
		if volumeTable.one(s, v); v.Replica {
			s.say("It is a replica: only a remote changes it.")
		}
		s.say("")
		attachmentTable.print(s, v.Attachments...)
	})
}

type volumeCreate struct {
	volumeName
	volumeSettings
	Source string `placeholder:"VOLUME[@SNAPSHOT]" help:"What to clone."`
}

func (c volumeCreate) Run(s *Session) error {
	body := c.body(c.Volume)
	optional(body, "source", c.Source)
	return show(s, http.MethodPost, "/volumes", body, volumeTable.one)
}

type volumeSet struct {
	volumeName
	volumeSettings
	Name string `help:"A new name."`
}

func (c volumeSet) Run(s *Session) error {
	return show(s, http.MethodPatch, c.path(), c.body(c.Name), volumeTable.one)
}

type volumeRestore struct{ snapshotName }

func (c volumeRestore) Run(s *Session) error {
	if err := s.confirm(fmt.Sprintf("Lose what was written to %s since snapshot %s?", c.Snapshot.volume, c.Snapshot.name)); err != nil {
		return err
	}
	return show(s, http.MethodPost, route("/volumes/%s/restore", c.Snapshot.volume), fields{"snapshot": c.Snapshot.name}, volumeTable.one)
}

const purgeQuestion = "Destroy volume %s and its snapshots for good?"

type volumeDelete struct {
	volumeName
	Purge bool `help:"Destroy it now, and free its space."`
}

func (c volumeDelete) Run(s *Session) error {
	if c.Purge {
		return s.destroy(c.path()+"?purge=true", purgeQuestion, "Purged volume %s.", c.Volume)
	}
	kept := "a day"
	if hours := s.purgeDelay(); hours > int(volumes.UndeleteWindow.Hours()) {
		kept = fmt.Sprint(hours, " hours")
	}
	return s.destroy(c.path(), "Delete volume %s and its snapshots?",
		"Deleted volume %[1]s. For "+kept+" it keeps its space, and `basalt volume undelete %[1]s` brings it back.", c.Volume)
}

type deletedVolumeName struct {
	Volume string `arg:"" help:"The deleted volume's name or WWN."`
}

func (n deletedVolumeName) path() string { return route("/deleted-volumes/%s", n.Volume) }

type volumeUndelete struct {
	deletedVolumeName
	Name string `help:"A new name, if the old one has been taken."`
}

func (c volumeUndelete) Run(s *Session) error {
	return show(s, http.MethodPost, c.path()+"/undelete", fields{"name": c.Name}, volumeTable.one)
}

type volumePurge struct{ deletedVolumeName }

func (c volumePurge) Run(s *Session) error {
	return s.destroy(c.path(), purgeQuestion, "Purged volume %s.", c.Volume)
}
