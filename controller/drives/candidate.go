package drives

import (
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/label"
)

// A candidate is what was found at one path.
type candidate struct {
	path  string
	drive drive.Drive // nil if it did not open
	label.Label
	err   error
	stray stray // once an open array has judged it
}

type candidates []candidate

func (all candidates) where(keep func(candidate) bool) candidates {
	return slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return !keep(c) })
}

func (all candidates) ofKind(kind engine.Kind) candidates {
	return all.where(func(c candidate) bool { return c.is(kind) })
}

func (all candidates) membersOf(array string) candidates {
	// The engine uses a defaced drive only in a way that the owner has chosen.
	return all.where(func(c candidate) bool {
		return c.isMemberOf(array) || c.err == nil && c.Defaced && c.Array.String() == array
	})
}

func (all candidates) drives() []drive.Drive {
	var drives []drive.Drive
	for _, c := range all {
		drives = append(drives, c.drive)
	}
	return drives
}

// signature changes when drives come, go, are swapped under their paths, or grow, as a file does while it is copied back.
func (all candidates) signature() string {
	var text []byte
	for _, c := range all {
		text = fmt.Appendf(text, "%q %d %x %d %d %v ", c.path, c.drive.Size(), c.Drive, c.Epoch, c.JournalEnd, c.Lineage)
	}
	return string(text)
}

// besides leaves out the drives that an array is using.
func (all candidates) besides(ms *Members) candidates {
	members := ms.catalog.Engine.Drives()
	return all.where(func(c candidate) bool {
		return !slices.ContainsFunc(members, func(m engine.DriveStatus) bool { return m.Name == c.path && m.State != engine.DriveMissing })
	})
}

func (c candidate) is(kind engine.Kind) bool { return c.err == nil && c.Kind == kind }

// isMemberOf counts a drive that still looks blank, if the array's format was cut short at its last step.
func (c candidate) isMemberOf(array string) bool {
	return (c.is(engine.Member) || c.is(engine.Blank)) && c.Array.String() == array
}

// standsFor reports whether this is the drive of a member that is missing or has failed.
func (c candidate) standsFor(m engine.DriveStatus) bool {
	return c.is(engine.Member) && hex.EncodeToString(c.Drive[:]) == m.ID && !m.Serving() && c.stray.standing == ""
}

// verdict gives the state of a drive that the array is not using and, if it is refused, why.
func (c candidate) verdict(array string) (state, reason string) {
	switch {
	case c.err != nil:
		return "unavailable", c.err.Error()
	case c.is(engine.Blank):
		return "blank", ""
	case c.is(engine.Newer):
		return "newer", fmt.Sprintf("it was written by a later release, in format %d", c.Version)
	case c.isMemberOf(array):
		return "idle", c.stray.reason
	case c.is(engine.Member):
		return "other_array", fmt.Sprintf("it belongs to array %s", c.Array)
	}
	return "foreign", "it holds data that is not Basalt's"
}

// checkConsent refuses a drive that holds anything but the given array's own data.
func (c candidate) checkConsent(array string, overwrite bool) error {
	if _, reason := c.verdict(array); reason != "" && !overwrite {
		return refusal.New(refusal.Conflict, "%s is refused and left untouched: %s; overwrite would destroy that", c.path, reason)
	}
	return nil
}

func (c candidate) describe(array string, report SelfReport) Drive {
	d := Drive{Path: c.path, Standing: c.stray.standing, SelfReport: report}
	if d.State, d.Reason = c.verdict(array); c.drive != nil {
		d.SizeBytes = c.drive.Size()
	}
	return d
}
