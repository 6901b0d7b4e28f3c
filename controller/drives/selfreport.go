package drives

import (
	"context"
	"io/fs"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// The lengths to which what a drive says is cut.
const maxNameplateText, maxWarningText = 64, 256

// A SelfReport is what a drive says about itself. What it does not say is empty or nil.
type SelfReport struct {
	Nameplate
	Firmware         string `json:"firmware,omitempty"`
	WearPercent      *int   `json:"wear_percent,omitempty" doc:"How much of its rated endurance is used. It may pass 100."`
	Temperature      *int   `json:"temperature_celsius,omitempty"`
	TemperatureLimit *int   `json:"temperature_limit_celsius,omitempty" doc:"The most that it is meant to work at."`
	Warning          string `json:"warning,omitempty" doc:"Why it expects to fail."`
	Locate           *bool  `json:"locate,omitempty" doc:"Whether the light of its slot is on. It is absent if there is none, or that is not known."`
}

// sanitised makes a drive's words safe for a terminal or a log. The standards allow only ASCII.
func (f SelfReport) sanitised() SelfReport {
	clean := func(text string, limit int) string {
		text = strings.Map(func(r rune) rune {
			if r < ' ' || r > '~' {
				return '?'
			}
			return r
		}, strings.Join(strings.Fields(text), " "))
		return text[:min(len(text), limit)]
	}
	f.Model, f.Serial = clean(f.Model, maxNameplateText), clean(f.Serial, maxNameplateText)
	f.Firmware, f.Warning = clean(f.Firmware, maxNameplateText), clean(f.Warning, maxWarningText)
	f.Slot = clean(f.Slot, maxWarningText)
	return f
}

const (
	// askInterval is how often each drive is asked about itself, and lookInterval how soon a new one is.
	askInterval, lookInterval = time.Minute, time.Second
	// reportLifetime is how long the measurements of a drive that no longer answers are shown.
	reportLifetime = 5 * time.Minute
)

// A reportCache holds the latest that each drive in sight has said about itself.
//
// Asking a hung drive takes as long as the kernel likes, so nobody waits for an answer, not even
// Close. Each question has a goroutine, and a drive gets no other until it has answered. An answer
// goes to the entry that asked, and a drive that takes another's path gets a new entry, so a late
// answer is never put down to the wrong drive.
type reportCache struct {
	mu      sync.Mutex
	entries map[string]*reportEntry // by path
	// questions counts those that have been asked, of any drive.
	questions uint64
	switched  map[string]switching // by slot
}

type reportEntry struct {
	node     fs.FileInfo // the kernel makes a new device file for each drive that it finds
	report   SelfReport
	askedAt  time.Time
	asking   bool
	question uint64 // the number of the last
}

// KeepAsking has each drive report on itself, and records the members' nameplates, until ctx ends.
func (rack *Rack) KeepAsking(ctx context.Context) {
	for rack.config.Describe != nil {
		// Chores report the errors of both, which are those of finding drives and of writing to them.
		if paths, err := rack.config.Candidates(); err == nil {
			rack.reports.refresh(paths, rack.owner.Time.Now(), rack.config.Describe)
		}
		if ms := rack.members.Load(); ms != nil {
			_ = ms.saveNameplates()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(lookInterval):
		}
	}
}

func (c *reportCache) of(path string) SelfReport {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[path]; e != nil {
		return e.report
	}
	return SelfReport{}
}

// ofPresent is for choosing a drive to write to. It has nothing for one that has taken the path since the last look.
func (c *reportCache) ofPresent(path string) SelfReport {
	node, _ := os.Stat(path) // nil if nothing is there
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[path]; e != nil && e.isFor(node) {
		return e.report
	}
	return SelfReport{}
}

func (e *reportEntry) isFor(node fs.FileInfo) bool {
	return e.node == nil && node == nil || os.SameFile(e.node, node)
}

// refresh forgets the drives that have gone, and asks those that are new or due.
func (c *reportCache) refresh(paths []string, now time.Time, describe func(string) SelfReport) {
	entries := map[string]*reportEntry{}
	for _, path := range paths {
		node, _ := os.Stat(path) // nil if nothing is there
		entries[path] = &reportEntry{node: node}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for path, e := range entries {
		if old := c.entries[path]; old != nil && old.isFor(e.node) {
			e, entries[path] = old, old
		}
		switch waited := now.Sub(e.askedAt).Abs(); { // the clock may be set back
		case e.asking && waited >= reportLifetime:
			e.report = SelfReport{Nameplate: e.report.Nameplate}
		case !e.asking && waited >= askInterval:
			c.questions++
			e.asking, e.askedAt, e.question = true, now, c.questions
			go func() {
				defer drive.StepAside()()
				c.note(e, describe(path))
			}()
		}
	}
	c.entries = entries
}

func (c *reportCache) note(e *reportEntry, answer SelfReport) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.report, e.asking = answer.sanitised(), false
	if e.question > c.switched[e.report.Slot].after {
		delete(c.switched, e.report.Slot)
	}
}
