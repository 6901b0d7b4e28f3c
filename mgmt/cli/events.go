package cli

import (
	"fmt"
	"time"

	"github.com/basalt-storage/basalt/controller/events"
)

type eventCommands struct {
	List eventList `cmd:"" default:"withargs" help:"List past alerts and what the array did by itself, newest first."`
}

type eventList struct {
	selection
	MinSeverity string        `placeholder:"info|warning|critical" help:"Leave out what is less severe."`
	Since       time.Duration `placeholder:"DURATION" help:"Leave out what is older than this, such as 90m or 48h."`
	Last        uint          `default:"50" placeholder:"N" help:"How many events to show; 0 for all (default: 50)."`
}

var eventTable = table[events.Event]{
	header: []string{"TIME", "SEVERITY", "EVENT", "MESSAGE"},
	row: func(e events.Event) []string {
		if e.Count > 1 {
			e.Message += fmt.Sprintf(" (%d times since %s)", e.Count, localTime(e.FirstAt))
		}
		return []string{localTime(e.At), e.Severity, e.Kind, e.Message}
	},
	empty: "No events.",
}

func (c eventList) Run(s *Session) error {
	query := c.query()
	if c.MinSeverity != "" {
		query.Set("min_severity", c.MinSeverity)
	}
	if c.Since != 0 {
		query.Set("since", time.Now().Add(-c.Since.Abs()).UTC().Format(time.RFC3339))
	}
	all, err := fetchAll[events.Event](s, withQuery("/events", query))
	if err != nil {
		return err
	}
	if c.Last > 0 {
		all = all[:min(uint(len(all)), c.Last)]
	}
	return eventTable.present(s, all)
}
