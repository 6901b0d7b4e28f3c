package drives

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Add makes a drive a member, or takes back one that failed. It is given by serial number or path.
// Overwrite is consent to destroy whatever else it holds.
func (rack *Rack) Add(name string, overwrite bool) (Drive, error) {
	ms, err := rack.array()
	if err == nil {
		err = ms.catalog.RefuseIfHeld()
	}
	if err != nil {
		return Drive{}, err
	}
	rack.mu.Lock()
	defer rack.mu.Unlock()
	var inSight candidates
	if overwrite {
		if inSight, err = rack.lookAround(); err != nil {
			return Drive{}, err
		}
	}
	before, held := ms.catalog.Engine.Drives(), len(rack.open.held)
	if err := rack.admit(ms, name, overwrite, inSight); err != nil {
		return Drive{}, errors.Join(err, rack.open.releaseAfter(held))
	}
	after := ms.catalog.Engine.Drives()
	rack.open.keepOnly(after)
	if len(rack.strays()) > 0 {
		_, _ = rack.rescan() // only so that its alert ends now, if it was one
	}
	for _, m := range after {
		if m.Serving() && !slices.ContainsFunc(before, func(old engine.DriveStatus) bool { return old.ID == m.ID && old.Serving() }) {
			return ms.Get(m.ID)
		}
	}
	return Drive{}, refusal.New(refusal.Conflict, "%s failed as soon as it was added", name)
}

// lookAround reads the labels of the drives that the array is not using, and puts none to use.
func (rack *Rack) lookAround() (candidates, error) {
	held := len(rack.open.held)
	found, err := rack.open.survey()
	return found, errors.Join(err, rack.open.releaseAfter(held))
}

func (rack *Rack) admit(ms *Members, name string, overwrite bool, inSight candidates) error {
	d, err := rack.inspect("path", name)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(ms.catalog.Engine.Drives(), func(m engine.DriveStatus) bool { return m.Name == d.path && m.Serving() }) {
		return refusal.New(refusal.Conflict, "%s is a working member already", rack.titleAt(d.path))
	}
	ms.judge(&d)
	array := ms.catalog.ArrayID()
	if err := cmp.Or(rack.checkErasure(d, array, inSight), d.checkConsent(array, overwrite), rack.checkOffered(ms, d)); err != nil {
		return err
	}
	if err := rack.open.adopt(d.path); err != nil {
		return err
	}
	if err := ms.catalog.Engine.AddDrive(d.drive, overwrite); err != nil {
		return refusal.New(refusal.Conflict, "%v", err)
	}
	return nil
}

// Remove starts a job that moves a member's data to the other drives and then forgets it.
func (rack *Rack) Remove(name string) (jobs.Job, error) {
	ms, err := rack.array()
	if err != nil {
		return jobs.Job{}, err
	}
	m, err := ms.Get(name)
	if err = cmp.Or(err, ms.catalog.RefuseIfHeld(), ms.checkRemoval(m)); err != nil {
		return jobs.Job{}, err
	}
	return rack.owner.Jobs.StartRemoval(m.Path, m.Serial, func(ctx context.Context, j *jobs.Task) error {
		err := ms.catalog.Engine.RemoveDrive(ctx, m.ID, j.Advance)
		rack.mu.Lock()
		defer rack.mu.Unlock()
		rack.open.keepOnly(ms.catalog.Engine.Drives())
		return err
	})
}

// Replace adds a drive, and then removes a member. The new drive stays even if
// the removal fails.
func (rack *Rack) Replace(name, successor string, overwrite bool) (jobs.Job, error) {
	ms, err := rack.array()
	if err != nil {
		return jobs.Job{}, err
	}
	old, err := ms.Get(name)
	if err = cmp.Or(err, ms.checkRemoval(old)); err != nil {
		return jobs.Job{}, err
	}
	added, err := rack.Add(successor, overwrite)
	if err != nil {
		return jobs.Job{}, err
	}
	if added.ID == old.ID {
		return jobs.Job{}, refusal.New(refusal.Conflict, "%s is the very drive to be replaced, and has been taken back", added.Title())
	}
	return rack.Remove(old.ID)
}
