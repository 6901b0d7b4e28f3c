package controller

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// The states in which there is no array to ask. An open one may come to be Failed too.
const (
	Unconfigured = "unconfigured"
	Failed       = "failed"
)

// An outage is the reason that there is no array.
type outage struct {
	state   string
	reason  string
	array   string // the id of the one that would not open
	missing []string
	// refused says that it was the engine that would not open, and unknownWay that this was for the way that it was given.
	refused, unknownWay bool
}

// choose picks the array to open. It does not guess, since opening an array writes to it.
func choose(found candidates, wanted string) (string, *outage) {
	counts := map[string]int{}
	for _, c := range found.ofKind(engine.Member) {
		counts[c.Array.String()]++
	}
	arrays := slices.Sorted(maps.Keys(counts))
	slices.SortStableFunc(arrays, func(a, b string) int { return counts[b] - counts[a] })
	switch {
	case counts[wanted] > 0:
		return wanted, nil
	case wanted != "":
		return "", &outage{state: Failed, reason: fmt.Sprintf("no drive of array %s was found%s", wanted, refusals(found))}
	case len(arrays) == 0 && len(found.ofKind(engine.Newer)) > 0:
		return "", &outage{state: Failed, reason: "the drives need a later release" + refusals(found)}
	case len(arrays) == 0:
		return "", &outage{state: Unconfigured, reason: "no drive has been formatted"}
	case len(arrays) > 1 && counts[arrays[0]] == counts[arrays[1]]:
		return "", &outage{state: Failed, reason: "two arrays have equally many drives here: take one's away" + refusals(found)}
	}
	return arrays[0], nil
}

func refusals(found candidates) string {
	var text strings.Builder
	for _, c := range found {
		if _, reason := c.verdict(""); reason != "" {
			fmt.Fprintf(&text, "; %s: %s", c.path, reason)
		}
	}
	return text.String()
}

// assemble brings up the array that the drives hold, or records why it cannot.
func (c *Controller) assemble(found candidates) {
	id, o := choose(found, c.config.Array)
	c.rack.report(found, id)
	members := found.membersOf(id)
	if o == nil && members.signature() == c.tried {
		return
	}
	c.tried = members.signature()
	if o == nil {
		o = c.bringUp(id, members, "")
	}
	if o == nil {
		return
	}
	if before := c.outage.Swap(o); o.state == Failed && (before == nil || before.reason != o.reason) {
		c.config.Log.Error("the array is down", "reason", o.reason)
	}
}

func (c *Controller) bringUp(id string, members candidates, way string) *outage {
	options := c.config.engineOptions()
	options.Way = way
	e, err := engine.Open(members.drives(), options)
	if err != nil {
		return refusedOutage(id, err)
	}
	a, err := loadArray(e, c.config, &c.census)
	audited, auditErr := loadAudit(a)
	if err = errors.Join(err, auditErr); err == nil && c.config.Prepare != nil {
		err = c.config.Prepare(a)
	}
	if err != nil {
		return &outage{state: Failed, reason: errors.Join(err, e.Close()).Error(), array: id}
	}
	c.tried = ""
	c.rack.keepOnly(e.Drives())
	c.noteStrays(a, members.besides(a))
	c.audit.attach(a, audited)
	c.serveOrHold(a, members)
	c.array.Store(a)
	if err := c.takeUpScrub(); err != nil {
		c.config.Log.Warn("the interrupted scrub cannot go on", "error", err)
	}
	close(c.up)
	return nil
}

// rescan looks at every drive that the array is not using, and puts to use those that belong to
// it. It returns the others. The caller holds mu.
func (c *Controller) rescan() (candidates, error) {
	if a := c.array.Load(); a != nil {
		return c.readmit(a)
	}
	// A file or a device may have been swapped under its name.
	if err := c.rack.releaseAll(); err != nil {
		return nil, err
	}
	found, err := c.rack.survey()
	if err != nil {
		return nil, err
	}
	if c.assemble(found); c.array.Load() != nil {
		return c.rescan()
	}
	return found, nil
}

// readmit takes back members that have returned. One that was removed meanwhile stays out.
func (c *Controller) readmit(a *Array) (candidates, error) {
	release := func() { c.rack.keepOnly(a.engine.Drives()) }
	release() // an unplugged drive that is held hides whatever has its path now
	defer release()
	found, err := c.rack.survey()
	if err != nil {
		return nil, err
	}
	c.noteStrays(a, found)
	c.rack.report(found, a.ID())
	if slices.ContainsFunc(found, func(d candidate) bool { return d.err == nil && a.engine.SupersededBy(&d.Label) }) {
		c.config.Log.Warn("a drive holds a later state of the array: starting again")
		c.outdate()
		return found, nil
	}
	hasReturned := func(d candidate) bool { return slices.ContainsFunc(a.engine.Drives(), d.standsFor) }
	returned := found.where(hasReturned)
	if a.isHeld() {
		c.startAgainIfLate(a, returned)
		return found, nil
	}
	if returned.signature() == c.tried {
		return found, nil
	}
	slices.SortStableFunc(returned, func(x, y candidate) int { return y.Compare(&x.Superblock) }) // of two images, the later
	for _, member := range returned {
		if err := a.engine.AddDrive(member.drive, false); err != nil {
			c.config.Log.Warn("drive not taken back", "drive", member.path, "reason", err)
			continue
		}
		c.config.Log.Info("drive is back", "drive", member.path)
		found = found.where(func(other candidate) bool { return other.path != member.path })
	}
	c.noteStrays(a, found) // the other image is a second copy now
	c.tried = found.where(hasReturned).signature()
	return found, nil
}

// retryFailed gives failed members another chance. That is only for an array that has stopped:
// while it works, a drive that has failed once is better left out. The caller holds mu.
func (c *Controller) retryFailed(a *Array) {
	for _, m := range a.engine.Drives() {
		if m.State != engine.DriveFailed {
			continue
		}
		held := len(c.rack.held)
		d, err := c.rack.inspect("", m.Name)
		if a.judge(&d); err == nil && d.standsFor(m) && a.engine.AddDrive(d.drive, false) == nil {
			c.config.Log.Info("drive is back", "drive", d.path)
		} else {
			_ = c.rack.releaseAfter(held) // it was only read
		}
	}
	c.rack.keepOnly(a.engine.Drives())
}
