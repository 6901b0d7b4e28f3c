package drives

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/label"
)

// The states in which there is no array to ask. An open one may come to be Failed too.
const (
	Unconfigured = "unconfigured"
	Locked       = "locked"
	Failed       = "failed"
)

// An Outage is the reason that there is no array.
type Outage struct {
	State  string
	Reason string
	// Array is the id of the one that would not open.
	Array     string
	Encrypted bool
	// Missing has the paths at which its absent members were last seen.
	Missing []string
	// refused says that it was the engine that would not open, and unknownWay that this was for the way that it was given.
	refused, unknownWay bool
	// rings are those that a locked array waits for.
	rings []*keyring.Ring
}

// Refusal is the answer to a request that needs the array.
func (o *Outage) Refusal() error {
	return refusal.New(refusal.Unavailable, "the array is %s: %s", o.State, o.Reason)
}

// choose picks the array to open. It does not guess, since opening an array writes to it.
func choose(found candidates, wanted string) (string, *Outage) {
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
		return "", &Outage{State: Failed, Reason: fmt.Sprintf("no drive of array %s was found%s", wanted, refusals(found))}
	case len(arrays) == 0 && len(found.ofKind(engine.Newer)) > 0:
		return "", &Outage{State: Failed, Reason: "the drives need a later release" + refusals(found)}
	case len(arrays) == 0:
		return "", &Outage{State: Unconfigured, Reason: "no drive has been formatted"}
	case len(arrays) > 1 && counts[arrays[0]] == counts[arrays[1]]:
		return "", &Outage{State: Failed, Reason: "two arrays have equally many drives here: take one's away" + refusals(found)}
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
func (rack *Rack) assemble(found candidates) {
	id, o := choose(found, rack.config.Array)
	rack.open.report(found, id)
	members := found.membersOf(id)
	if o == nil && members.signature() == rack.tried {
		return
	}
	rack.tried = members.signature()
	if o == nil {
		o = rack.unlockUnattended(id, members)
	}
	if o == nil {
		o = rack.bringUp(id, members, "")
	}
	if o == nil {
		return
	}
	o.Encrypted = slices.ContainsFunc(members, func(d candidate) bool { return d.Encryption != nil })
	if before := rack.outage.Swap(o); o.State != Unconfigured && (before == nil || before.Reason != o.Reason) {
		rack.owner.Log.Error("the array is down", "reason", o.Reason)
	}
}

func (rack *Rack) bringUp(id string, found candidates, way string) *Outage {
	options := rack.engineOptions()
	options.Way = way
	e, err := engine.Open(found.drives(), options)
	if err != nil {
		return refusedOutage(id, err)
	}
	ms, start, err := rack.owner.Load(e)
	if err != nil {
		return &Outage{State: Failed, Reason: errors.Join(err, e.Close()).Error(), Array: id}
	}
	rack.tried = ""
	rack.open.keepOnly(e.Drives())
	rack.noteStrays(ms, found.besides(ms))
	for _, d := range found {
		rack.openedFrom = append(rack.openedFrom, d.path)
	}
	if !e.Held() && !slices.ContainsFunc(found, func(d candidate) bool { return d.Version == label.Version }) {
		LogRaise(rack.owner.Log)
	}
	rack.members.Store(ms)
	start()
	return nil
}

// LogRaise says that the drives leave their earlier format.
func LogRaise(log *slog.Logger) {
	log.Info("raising the drives' format; earlier releases will refuse them", "format", label.Version)
}

// rescan looks at every drive that the array is not using, and puts to use those that belong to
// it. It returns the others. The caller holds mu.
func (rack *Rack) rescan() (candidates, error) {
	if ms := rack.members.Load(); ms != nil {
		return rack.readmit(ms)
	}
	// A file or a device may have been swapped under its name.
	if err := rack.open.releaseAll(); err != nil {
		return nil, err
	}
	found, err := rack.open.survey()
	if err != nil {
		return nil, err
	}
	if rack.assemble(found); rack.members.Load() != nil {
		return rack.rescan()
	}
	return found, nil
}

// readmit takes back members that have returned. One that was removed meanwhile stays out.
func (rack *Rack) readmit(ms *Members) (candidates, error) {
	release := func() { rack.open.keepOnly(ms.catalog.Engine.Drives()) }
	release() // an unplugged drive that is held hides whatever has its path now
	defer release()
	found, err := rack.open.survey()
	if err != nil {
		return nil, err
	}
	rack.noteStrays(ms, found)
	rack.open.report(found, ms.catalog.ArrayID())
	if slices.ContainsFunc(found, func(d candidate) bool { return d.err == nil && ms.catalog.Engine.SupersededBy(&d.Label) }) {
		rack.owner.Log.Warn("a drive holds a later state of the array: starting again")
		rack.outdate()
		return found, nil
	}
	hasReturned := func(d candidate) bool { return slices.ContainsFunc(ms.catalog.Engine.Drives(), d.standsFor) }
	returned := found.where(hasReturned)
	if ms.catalog.IsHeld() {
		rack.startAgainIfLate(returned)
		return found, nil
	}
	if returned.signature() == rack.tried {
		return found, nil
	}
	slices.SortStableFunc(returned, func(x, y candidate) int { return y.Compare(&x.Superblock) }) // of two images, the later
	for _, member := range returned {
		if err := ms.catalog.Engine.AddDrive(member.drive, false); err != nil {
			rack.owner.Log.Warn("drive not taken back", "drive", member.path, "reason", err)
			continue
		}
		rack.owner.Log.Info("drive is back", "drive", member.path)
		found = found.where(func(other candidate) bool { return other.path != member.path })
	}
	rack.noteStrays(ms, found) // the other image is a second copy now
	rack.tried = found.where(hasReturned).signature()
	return found, nil
}

// startAgainIfLate keeps a drive that was slow to appear from failing a good update. A held array
// cannot take it back, which needs a write, but can be opened again with it.
func (rack *Rack) startAgainIfLate(returned candidates) {
	if slices.ContainsFunc(returned, func(d candidate) bool { return !slices.Contains(rack.openedFrom, d.path) }) {
		rack.owner.Log.Warn("a drive has appeared during the trial: starting again")
		rack.outdate()
	}
}

// retryFailed gives failed members another chance. That is only for an array that has stopped:
// while it works, a drive that has failed once is better left out. The caller holds mu.
func (rack *Rack) retryFailed(ms *Members) {
	for _, m := range ms.catalog.Engine.Drives() {
		if m.State != engine.DriveFailed {
			continue
		}
		held := len(rack.open.held)
		d, err := rack.open.inspect("", m.Name)
		if ms.judge(&d); err == nil && d.standsFor(m) && ms.catalog.Engine.AddDrive(d.drive, false) == nil {
			rack.owner.Log.Info("drive is back", "drive", d.path)
		} else {
			_ = rack.open.releaseAfter(held) // it was only read
		}
	}
	rack.open.keepOnly(ms.catalog.Engine.Drives())
}
