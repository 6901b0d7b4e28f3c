package drives

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// An array that has a purge delay marks its labels as guarded. This file refuses what would destroy
// such an array's data by way of its drives. It goes by the labels, since the catalog of an array that
// is down, or that is not the one in use, cannot be read.

// WaiverTime is how long the word of someone at the machine holds for labels that cannot be rewritten.
const WaiverTime = time.Hour

const liftAdvice = "someone at the machine can lift the delay"

// Waive lets guarded drives that no array is using be erased or recovered, for a while.
func (rack *Rack) Waive() { rack.waivedUntil.Store(int64(rack.owner.Time.Uptime() + WaiverTime)) }

// guards reports whether a drive is of a guarded array. One that was away when the mark was made
// lacks it, so the array in use, or any other drive of the same array, may speak for it.
func (rack *Rack) guards(d candidate, inSight candidates) bool {
	if d.err != nil || d.is(engine.Blank) || d.Array == (engine.ArrayID{}) {
		return false
	}
	if ms := rack.members.Load(); ms != nil && ms.catalog.Engine.ID() == d.Array && ms.catalog.Engine.Guarded() {
		return true
	}
	if int64(rack.owner.Time.Uptime()) < rack.waivedUntil.Load() {
		return false
	}
	return d.Guarded || slices.ContainsFunc(inSight, func(other candidate) bool { return other.err == nil && other.Guarded && other.Array == d.Array })
}

func (rack *Rack) guardsAny(all candidates) bool {
	return slices.ContainsFunc(all, func(d candidate) bool { return rack.guards(d, all) })
}

// Guarded reports whether a purge delay protects anything in the machine. In doubt, it does.
func (rack *Rack) Guarded() bool {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	others, err := rack.rescan()
	ms := rack.members.Load()
	return err != nil || ms != nil && ms.catalog.Engine.Guarded() || rack.guardsAny(others)
}

// checkErasure is for a drive that is about to be taken into the given array, or into a new one.
func (rack *Rack) checkErasure(d candidate, array string, inSight candidates) error {
	if _, reason := d.verdict(array); reason != "" && rack.guards(d, inSight) {
		return refusal.New(refusal.Conflict, "%s is left untouched, because array %s has a purge delay; %s", d.path, d.Array, liftAdvice)
	}
	return nil
}

// checkOffered keeps a guarded array's data from being moved to a path of the caller's choosing, such as a
// disk in memory. It admits the machine's own list, and a blank file beside the members' files.
func (rack *Rack) checkOffered(ms *Members, d candidate) error {
	if !ms.catalog.Engine.Guarded() {
		return nil
	}
	if known, err := rack.open.isCandidate(d.path); known || err != nil {
		return err
	}
	isBeside := func(m engine.DriveStatus) bool { return filepath.Dir(m.Name) == filepath.Dir(d.path) && isFile(m.Name) }
	if d.is(engine.Blank) && isFile(d.path) && slices.ContainsFunc(ms.catalog.Engine.Drives(), isBeside) {
		return nil
	}
	return refusal.New(refusal.Conflict, "under a purge delay the array takes only the drives that it lists, and blank files beside its own, and %s is neither; %s", d.path, liftAdvice)
}

func isFile(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode().IsRegular()
}

// RefuseToGiveUp is for work that gives up whatever it cannot read, which an absent drive might bring back.
func (ms *Members) RefuseToGiveUp(work string) error {
	if !ms.catalog.Engine.Guarded() {
		return nil
	}
	for _, m := range ms.catalog.Engine.Drives() {
		if !m.Serving() && m.UsedBytes > 0 {
			return refusal.New(refusal.Conflict, "%s could give up data that drive %s would bring back, so under a purge delay it must wait until that drive is back or rebuilt; "+
				"a new drive can be added meanwhile, or %s", work, ms.describe(m).Title(), liftAdvice)
		}
	}
	return nil
}

// checkRemoval lets a guarded array's member go only if all that it holds can be moved, with full parity.
func (ms *Members) checkRemoval(m Drive) error {
	if err := ms.RefuseToGiveUp("a removal"); err != nil {
		return err
	}
	if lost := ms.catalog.Engine.Losses(); ms.catalog.Engine.Guarded() && m.UsedBytes > 0 && (lost.Maps() > 0 || lost.Pending()) {
		return refusal.New(refusal.Conflict, "some data cannot be read, and a removal would give it up for good, which the purge delay forbids; %s", liftAdvice)
	}
	return nil
}
