package drives

import (
	"cmp"
	"slices"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

var errFormatOnTrial = refusal.New(refusal.Unavailable, "the firmware is on trial, and the earlier release might not read a new array: wait until it is confirmed")

// FormatSpec says how to make an array.
type FormatSpec struct {
	// Drives are serial numbers or paths. If there are none, every blank drive is used.
	Drives []string
	Parity int
	// Overwrite is consent to destroy what the named drives hold.
	Overwrite bool
	// NoRebuildRoom gives the room for a rebuild to data.
	NoRebuildRoom bool
	// Keys encrypt the array, unless they are nil.
	Keys *engine.Keys
}

// Format makes an array and brings it up.
func (rack *Rack) Format(spec FormatSpec) error {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	found, err := rack.rescan()
	if err != nil {
		return err
	}
	if rack.members.Load() != nil {
		return refusal.New(refusal.Conflict, "there is an array already")
	}
	if rack.owner.EngineOptions().KeepFormat {
		return errFormatOnTrial
	}
	chosen, err := rack.drivesToFormat(spec, found)
	if err != nil {
		return err
	}
	for _, d := range chosen {
		if err := rack.open.adopt(d.path); err != nil {
			return err
		}
	}
	options := engine.FormatOptions{Parity: cmp.Or(spec.Parity, rack.config.Parity), Overwrite: spec.Overwrite, NoRebuildRoom: spec.NoRebuildRoom, Keys: spec.Keys}
	if err := engine.Format(chosen.drives(), options); err != nil {
		return refusal.New(refusal.Invalid, "%v", err)
	}
	made, err := engine.Probe(chosen[0].drive)
	if err != nil {
		return err
	}
	if rack.config.Array, rack.tried = made.Array.String(), ""; spec.Keys != nil {
		rack.keys = append(rack.keys, spec.Keys.Key)
	}
	if _, err := rack.rescan(); err != nil {
		return err
	}
	_, err = rack.array()
	return err
}

func (rack *Rack) drivesToFormat(spec FormatSpec, found candidates) (candidates, error) {
	if len(spec.Drives) > 0 {
		return rack.namedDrives(spec, found)
	}
	blank := found.ofKind(engine.Blank)
	switch o := rack.outage.Load(); {
	case spec.Overwrite:
		return nil, refusal.BadField("drives", "overwriting needs the drives to be named")
	case o.State != Unconfigured:
		return nil, refusal.New(refusal.Conflict, "an array is here and is down (%s): to make another, name its drives", o.Reason)
	case len(blank) < engine.MinDrives:
		return nil, refusal.New(refusal.Conflict, "an array needs %d drives, and %d are blank%s", engine.MinDrives, len(blank), refusals(found))
	}
	return blank, nil
}

func (rack *Rack) namedDrives(spec FormatSpec, found candidates) (candidates, error) {
	if len(spec.Drives) < engine.MinDrives || len(spec.Drives) > engine.MaxDrives {
		return nil, refusal.BadField("drives", "an array has from %d to %d drives", engine.MinDrives, engine.MaxDrives)
	}
	var chosen candidates
	for _, name := range spec.Drives {
		d, err := rack.inspect("drives", name)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(chosen, func(other candidate) bool { return other.path == d.path }) {
			return nil, refusal.BadField("drives", "%s is named twice", d.path)
		}
		if err := d.checkConsent("", spec.Overwrite); err != nil {
			return nil, err
		}
		chosen = append(chosen, d)
	}
	inSight := slices.Concat(found, chosen)
	for _, d := range chosen {
		if err := rack.checkErasure(d, "", inSight); err != nil {
			return nil, err
		}
	}
	return chosen, nil
}
