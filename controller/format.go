package controller

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// FormatSpec says how to make an array.
type FormatSpec struct {
	// Drives are paths. If there are none, every blank drive is used.
	Drives []string
	Parity int
	// Overwrite is consent to destroy what the named drives hold.
	Overwrite bool
	// NoRebuildRoom gives the room for a rebuild to data.
	NoRebuildRoom bool
}

// Format makes an array and brings it up.
func (c *Controller) Format(spec FormatSpec) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	found, err := c.rescan()
	if err != nil {
		return err
	}
	if c.array.Load() != nil {
		return refuse(Conflict, "there is an array already")
	}
	if c.config.onTrial() {
		return errFormatOnTrial
	}
	chosen, err := c.drivesToFormat(spec, found)
	if err != nil {
		return err
	}
	for _, d := range chosen {
		if err := c.rack.adopt(d.path); err != nil {
			return err
		}
	}
	options := engine.FormatOptions{Parity: cmp.Or(spec.Parity, c.config.Parity), Overwrite: spec.Overwrite, NoRebuildRoom: spec.NoRebuildRoom}
	if err := engine.Format(chosen.drives(), options); err != nil {
		return refuse(Invalid, "%v", err)
	}
	made, err := engine.Probe(chosen[0].drive)
	if err != nil {
		return err
	}
	c.config.Array, c.tried = made.Array.String(), ""
	if _, err := c.rescan(); err != nil {
		return err
	}
	_, err = c.Array()
	return err
}

func (c *Controller) drivesToFormat(spec FormatSpec, found candidates) (candidates, error) {
	if len(spec.Drives) > 0 {
		return c.namedDrives(spec)
	}
	blank := found.ofKind(engine.Blank)
	switch o := c.outage.Load(); {
	case spec.Overwrite:
		return nil, invalid("drives", "overwriting needs the drives to be named")
	case o.state == Failed:
		return nil, refuse(Conflict, "an array is here and is down (%s): to make another, name its drives", o.reason)
	case len(blank) < engine.MinDrives:
		return nil, refuse(Conflict, "an array needs %d drives, and %d are blank%s", engine.MinDrives, len(blank), refusals(found))
	}
	return blank, nil
}

func (c *Controller) namedDrives(spec FormatSpec) (candidates, error) {
	if len(spec.Drives) < engine.MinDrives || len(spec.Drives) > engine.MaxDrives {
		return nil, invalid("drives", "an array has from %d to %d drives", engine.MinDrives, engine.MaxDrives)
	}
	var chosen candidates
	for _, path := range spec.Drives {
		d, err := c.rack.inspect("drives", path)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(chosen, func(other candidate) bool { return other.path == d.path }) {
			return nil, invalid("drives", "%s is named twice", d.path)
		}
		if err := d.checkConsent("", spec.Overwrite); err != nil {
			return nil, err
		}
		chosen = append(chosen, d)
	}
	return chosen, nil
}

// checkConsent refuses a drive that holds anything but the given array's own data.
func (c candidate) checkConsent(array string, overwrite bool) error {
	if _, reason := c.verdict(array); reason != "" && !overwrite {
		return refuse(Conflict, "%s is refused and left untouched: %s; overwrite would destroy that", c.path, reason)
	}
	return nil
}
