package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/mgmt/api"
)

// minTopInterval keeps the watching from becoming the load.
const minTopInterval = 100 * time.Millisecond

// topRows bounds the tables above that of the volumes, which takes the rest of the screen.
const topRows = 5

type top struct {
	Interval time.Duration `default:"1s" help:"The time between frames."`
	Count    uint          `placeholder:"N" help:"Stop after so many frames (default: on a terminal, at Ctrl-C; else one)."`
}

// A reading is the array's counts at one time.
type reading struct {
	at      time.Time
	array   api.Array
	volumes []volumes.Volume
	alerts  []alert.Alert
	load    workload.Ranking
}

// A frame is what happened between two readings.
type frame struct {
	At      time.Time     `json:"at"`
	Array   api.Array     `json:"array"`
	Rates   stats.Rates   `json:"rates"`
	Volumes []volumeRates `json:"volumes"` // busiest first
	Alerts  []alert.Alert `json:"alerts"`
	// Load is over the last few seconds, whatever the interval.
	Load workload.Ranking `json:"load"`
}

type volumeRates struct {
	Name string `json:"name"`
	stats.Rates
}

func (s *Session) read() (r reading, err error) {
	if r.array, err = call[api.Array](s, http.MethodGet, "/array", nil); err == nil && r.array.IQN != "" {
		r.volumes, err = fetchAll[volumes.Volume](s, "/volumes")
		r.load, _ = call[workload.Ranking](s, http.MethodGet, fmt.Sprint("/load?limit=", volumes.MaxVolumes), nil) // an earlier release has none
	}
	if r.at = time.Now(); err == nil {
		r.alerts, err = fetchAll[alert.Alert](s, "/alerts")
	}
	return r, err
}

func (r reading) since(before reading) frame {
	elapsed, earlier := r.at.Sub(before.at), map[string]stats.Traffic{}
	for _, v := range before.volumes {
		earlier[v.WWN] = v.Traffic
	}
	f := frame{r.at, r.array, r.array.Traffic.Since(before.array.Traffic, elapsed), []volumeRates{}, r.alerts, r.load}
	for _, v := range r.volumes {
		if traffic, known := earlier[v.WWN]; known {
			f.Volumes = append(f.Volumes, volumeRates{v.Name, v.Traffic.Since(traffic, elapsed)})
		}
	}
	slices.SortStableFunc(f.Volumes, func(a, b volumeRates) int { return cmp.Compare(b.ReadIOPS+b.WriteIOPS, a.ReadIOPS+a.WriteIOPS) })
	return f
}

func (c top) Run(s *Session) error {
	if c.Interval < minTopInterval {
		return errors.New("--interval is at least " + minTopInterval.String())
	}
	before, err := s.read()
	if err != nil {
		return err
	}
	live := c.Count == 0 && isTerminal(s.out) && !s.options.JSON
	if live {
		fmt.Fprint(s.out, enterScreen)
		defer fmt.Fprint(s.out, leaveScreen)
		s.draw(before.since(before))
	}
	for n := uint(0); live || n < max(c.Count, 1); n++ {
		select {
		case <-s.ctx.Done():
		case <-time.After(c.Interval):
		}
		now, err := s.read()
		switch {
		case errors.Is(s.ctx.Err(), context.Canceled):
			return nil
		case err != nil:
			return err
		case live:
			s.draw(now.since(before))
		case s.options.JSON: // a line each, so that a script can follow
			_ = json.NewEncoder(s.out).Encode(now.since(before)) // as unchecked as any printing
		default:
			describeFrame(s, now.since(before))
		}
		before = now
	}
	return nil
}

// draw writes a frame at once, so that it does not flicker, and cut to the terminal's size.
func (s *Session) draw(f frame) {
	var text strings.Builder
	describeFrame(&Session{out: &text}, f)
	lines := strings.Split(text.String(), "\n")
	if width, height, err := term.GetSize(int(s.out.(*os.File).Fd())); err == nil && height > 0 {
		lines = lines[:min(len(lines), height)]
		for i, line := range lines {
			lines[i] = fmt.Sprintf("%.*s", width, line)
		}
	}
	fmt.Fprint(s.out, clearScreen+strings.Join(lines, "\n"))
}

func describeFrame(s *Session, f frame) {
	a := f.Array
	if a.RebuildProgress != nil {
		a.State += " " + percent(*a.RebuildProgress)
	}
	s.columns([][]string{
		{"Array", fmt.Sprintf("%s, writes %s, %s", a.State, stats.ExplainWriteMode(a.WriteMode), localTime(f.At))},
		{"Stored", fmt.Sprintf("%s %s of %s", bar(float64(a.StoredBytes)/float64(max(a.UsableBytes, 1))), inBytes(a.StoredBytes), inBytes(a.UsableBytes))},
		{"Reduction", describeReduction(a.Status)},
		{"Cache", fmt.Sprintf("%s in %s", inBytes(a.Cache.LogicalBytes), inBytes(a.Cache.MemoryBytes))},
	})
	for _, alert := range f.Alerts {
		s.say("%s: %s", alert.Severity, alert.Message)
	}
	pairTable.printIfAny(s, f.Load.Pairs[:min(len(f.Load.Pairs), topRows)])
	hostLoadTable.printIfAny(s, f.Load.Hosts[:min(len(f.Load.Hosts), topRows)])
	recent := map[string]workload.Figures{}
	for _, v := range f.Load.Volumes {
		recent[v.Volume] = v.Figures
	}
	row := func(name string, rates stats.Rates, withP99 workload.Figures) []string {
		withP99.Rates = rates
		return figuresRow(withP99, name)
	}
	rows := [][]string{figuresHeader("VOLUME"), row("(all)", f.Rates, f.Load.Array)}
	for _, v := range f.Volumes {
		rows = append(rows, row(v.Name, v.Rates, recent[v.Name]))
	}
	s.say("")
	s.columns(rows)
}
