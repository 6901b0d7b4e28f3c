package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/schedules"
)

type scheduleCommands struct {
	List   scheduleList   `cmd:"" default:"1" help:"List schedules."`
	Show   scheduleShow   `cmd:"" help:"Show a schedule."`
	Create scheduleCreate `cmd:"" help:"Snapshot volumes together at intervals, and keep the latest."`
	Set    scheduleSet    `cmd:"" help:"Change, pause or resume a schedule."`
	Delete scheduleDelete `cmd:"" help:"Remove a schedule. Its snapshots stay."`
}

var scheduleTable = table[schedules.Schedule]{
	header: []string{"NAME", "EVERY", "AT (UTC)", "KEEP", "LAST", "NEXT", "VOLUMES"},
	row: func(d schedules.Schedule) []string {
		next := cmp.Or(d.Error, localTime(d.NextAt), "paused")
		keep := fmt.Sprint(d.Keep)
		if d.Remote != "" {
			keep += fmt.Sprintf(", and %d on %s", d.KeepRemote, d.Remote)
		}
		return []string{d.Name, d.Every, d.At, keep, localTime(d.LastAt), next, strings.Join(d.Volumes, ",")}
	},
	empty: "No schedules. Create one: basalt schedule create NAME --volume VOLUME --every 1h --keep 24",
}

type scheduleName struct {
	Schedule string `arg:"" help:"The schedule's name."`
}

func (n scheduleName) path() string { return route("/schedules/%s", n.Schedule) }

type scheduleSettings struct {
	Volumes []string `name:"volume" placeholder:"VOLUME" help:"May be repeated. Together they replace the list."`
	Every   string   `placeholder:"INTERVAL" help:"Such as 15m, 6h, 1d or 2w."`
	At      string   `placeholder:"HH:MM" help:"The time of day, in UTC, from which the intervals count (default: 00:00)."`
	Keep    *int     `placeholder:"N" help:"How many of its snapshots each volume keeps."`
	Paused  *bool    `negatable:"resumed" help:"Take and delete no snapshots for now."`

	Remote     *string `placeholder:"REMOTE" help:"Send its snapshots there; \"\" for nowhere."`
	KeepRemote *int    `placeholder:"N" help:"How many of them each volume keeps there (default: as --keep)."`
}

func (c scheduleSettings) body(name string) fields {
	body := fields{}
	if c.Volumes != nil {
		body["volumes"] = c.Volumes
	}
	optional(body, "name", name)
	optional(body, "every", c.Every)
	optional(body, "at", c.At)
	optional(body, "keep", c.Keep)
	optional(body, "paused", c.Paused)
	optional(body, "remote", c.Remote)
	optional(body, "keep_remote", c.KeepRemote)
	return body
}

type scheduleList struct{ selection }

func (c scheduleList) Run(s *Session) error { return list(s, c.of("/schedules"), scheduleTable) }

type scheduleShow struct{ scheduleName }

func (c scheduleShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, scheduleTable.one)
}

type scheduleCreate struct {
	scheduleName
	scheduleSettings
}

func (c scheduleCreate) Run(s *Session) error {
	return show(s, http.MethodPost, "/schedules", c.body(c.Schedule), scheduleTable.one)
}

type scheduleSet struct {
	scheduleName
	scheduleSettings
	Name string `help:"A new name."`
}

func (c scheduleSet) Run(s *Session) error {
	before, err := call[schedules.Schedule](s, http.MethodGet, c.path(), nil)
	if err == nil && c.Keep != nil && *c.Keep < before.Keep {
		err = s.confirm(fmt.Sprintf("Destroy all but the latest %d of its snapshots at its next run?", *c.Keep))
	}
	if err != nil {
		return err
	}
	return show(s, http.MethodPatch, c.path(), c.body(c.Name), scheduleTable.one)
}

type scheduleDelete struct{ scheduleName }

func (c scheduleDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Delete schedule %s?", "Deleted schedule %s. Its snapshots stay.", c.Schedule)
}
