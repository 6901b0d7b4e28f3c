package drives

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Drives go by serial number first. A path is only where the kernel put a drive this time: after a swap
// with the power off, the path at which a missing member was last seen belongs to another drive.

// shortID is how much of a member's id names it, if nothing else does.
const shortID = 8

func (d Drive) isMissing() bool { return d.State == engine.DriveMissing.String() }

// nameAll gives each drive the first of its names that no other of them has. Namespaces and partitions
// of one drive share a serial number. A path belongs to the drive that is there now.
func nameAll(all []Drive) []Drive {
	for i, d := range all {
		shared := func(of func(Drive) string, evenWithMissing bool) bool {
			for j, other := range all {
				if j != i && of(other) == of(d) && (evenWithMissing || !other.isMissing()) {
					return true
				}
			}
			return false
		}
		switch {
		case d.Serial != "" && !shared(func(d Drive) string { return d.Serial }, true):
			all[i].Name = d.Serial
		case !shared(func(d Drive) string { return filepath.Base(d.Path) }, d.isMissing()):
			all[i].Name = filepath.Base(d.Path)
		case !d.isMissing():
			all[i].Name = d.Path
		default: // an array that is down does not know the id
			all[i].Name = cmp.Or(d.ID[:min(len(d.ID), shortID)], "formerly "+filepath.Base(d.Path))
		}
	}
	return all
}

// Title names a drive in a message, with all that helps a person to find it.
func (d Drive) Title() string {
	name, details := d.Serial, []string{d.Model, "", d.Path}
	if d.Slot != "" {
		details[1] = "slot " + d.Slot
	}
	switch {
	case name == "" && (!d.isMissing() || d.Name == filepath.Base(d.Path)):
		name, details[2] = d.Path, ""
	case d.isMissing():
		name, details[2] = cmp.Or(name, d.Name), "last seen as "+d.Path
	}
	if details = slices.DeleteFunc(details, func(detail string) bool { return detail == "" }); len(details) == 0 {
		return name
	}
	return name + " (" + strings.Join(details, ", ") + ")"
}

// pick goes by id, then by serial number, and then by the path or its last part. It refuses to choose
// between two drives, even if one of them is missing. It reports whether any has the name.
func pick(all []Drive, name string) (_ Drive, named bool, _ error) {
	for _, has := range []func(Drive) bool{
		func(d Drive) bool { return d.ID == name || len(name) == shortID && strings.HasPrefix(d.ID, name) },
		func(d Drive) bool { return strings.EqualFold(d.Serial, strings.TrimSpace(name)) },
		func(d Drive) bool { return d.Path == name || filepath.Base(d.Path) == name },
	} {
		found := slices.DeleteFunc(slices.Clone(all), func(d Drive) bool { return strings.TrimSpace(name) == "" || !has(d) })
		if len(found) == 1 {
			return found[0], true, nil
		} else if len(found) > 1 {
			var each []string
			for _, d := range found {
				each = append(each, cmp.Or(d.ID, d.Path)+" is "+d.Title())
			}
			return Drive{}, true, refusal.New(refusal.Conflict, "%d drives are named %q, so choose by id or serial number: %s", len(found), name, strings.Join(each, "; "))
		}
	}
	return Drive{}, false, refusal.New(refusal.NotFound, "the array has no drive %.80q", name)
}

// inspect opens and probes a drive that is to join the array. The caller holds mu.
func (rack *Rack) inspect(field, name string) (candidate, error) {
	path, err := rack.pathOf(field, name)
	if err != nil {
		return candidate{}, err
	}
	return rack.open.inspect(field, path)
}

// pathOf finds a drive that is in sight. Where any file can be a drive, a name that is no
// serial number is the path of one, whatever the drives in sight are called.
func (rack *Rack) pathOf(field, name string) (string, error) {
	paths, err := rack.config.Candidates()
	if err != nil {
		return "", err
	}
	var inSight []Drive
	for _, path := range paths {
		inSight = append(inSight, Drive{Path: path, SelfReport: rack.reports.ofPresent(path)})
	}
	anyFile := rack.config.Adopt != nil
	if anyFile {
		inSight = slices.DeleteFunc(inSight, func(d Drive) bool { return !strings.EqualFold(d.Serial, strings.TrimSpace(name)) })
	}
	d, named, err := pick(inSight, name)
	switch {
	case named:
		return d.Path, err
	case anyFile || strings.Contains(name, "/"):
		return name, nil
	}
	return "", refusal.BadField(field, "no drive in sight has the serial number or the name %.80q", name)
}

// titleAt names the drive that is at a path now.
func (rack *Rack) titleAt(path string) string {
	return Drive{Path: path, SelfReport: rack.reports.of(path)}.Title()
}
