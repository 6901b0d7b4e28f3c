package controller

import (
	"context"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// A census holds the latest that each drive in sight has said about itself.
//
// Asking a hung drive takes as long as the kernel likes, so nobody waits for an answer, not even
// Close. Each question has a goroutine, and a drive gets no other until it has answered. An answer
// goes to the entry that asked, and a drive that takes another's path gets a new entry, so a late
// answer is never put down to the wrong drive.
type census struct {
	mu      sync.Mutex
	entries map[string]*censusEntry // by path
}

type censusEntry struct {
	node    fs.FileInfo // the kernel makes a new device file for each drive that it finds
	facts   DriveFacts
	askedAt time.Time
	asking  bool
}

func (c *Controller) keepFacts(ctx context.Context) {
	for {
		// Housekeeping reports the errors of both, which are those of finding drives and of writing to them.
		if paths, err := c.config.Candidates(); err == nil {
			c.census.refresh(paths, c.config.Now(), c.config.Describe)
		}
		if a := c.array.Load(); a != nil {
			_ = a.saveNameplates()
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(lookInterval):
		}
	}
}

func (c *census) factsOf(path string) DriveFacts {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[path]; e != nil {
		return e.facts
	}
	return DriveFacts{}
}

// refresh forgets the drives that have gone, and asks those that are new or due.
func (c *census) refresh(paths []string, now time.Time, describe func(string) DriveFacts) {
	entries := map[string]*censusEntry{}
	for _, path := range paths {
		node, _ := os.Stat(path) // nil if nothing is there
		entries[path] = &censusEntry{node: node}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for path, e := range entries {
		if old := c.entries[path]; old != nil && (old.node == nil && e.node == nil || os.SameFile(old.node, e.node)) {
			e, entries[path] = old, old
		}
		switch waited := now.Sub(e.askedAt).Abs(); { // the clock may be set back
		case e.asking && waited >= factsLifetime:
			e.facts = DriveFacts{Nameplate: e.facts.Nameplate}
		case !e.asking && waited >= factsInterval:
			e.asking, e.askedAt = true, now
			go func() {
				defer drive.StepAside()()
				c.note(e, describe(path))
			}()
		}
	}
	c.entries = entries
}

func (c *census) note(e *censusEntry, answer DriveFacts) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e.facts, e.asking = answer.tamed(), false
}
