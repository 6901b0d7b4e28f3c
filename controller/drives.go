package controller

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// Drive describes a member of the array, or another drive that the controller can see.
type Drive struct {
	ID        string `json:"id,omitempty" doc:"A member's id, which stays the same when its path does not."`
	Path      string `json:"path" doc:"Where it is, or was last seen."`
	State     string `json:"state" enum:"online,failed,missing,evacuating,idle,blank,foreign,other_array,newer,unavailable"`
	Reason    string `json:"reason,omitempty" doc:"Why it failed or is refused."`
	SizeBytes int64  `json:"size_bytes"`
	UsedBytes int64  `json:"used_bytes"`
	Repairs   int64  `json:"repairs" doc:"How often it has returned wrong bytes since the controller started."`

	Standing          string `json:"standing,omitempty" enum:"stranger,duplicate" doc:"Set if an idle drive has run in another copy of the array, or is a second copy of a member. Using it needs overwrite."`
	Behind            bool   `json:"behind,omitempty" doc:"The member is an earlier image of its drive, and is being brought up to date."`
	Suspect           bool   `json:"suspect,omitempty" doc:"The member has needed many repairs, and is being scrubbed."`
	UnresolvedRepairs int64  `json:"unresolved_repairs" doc:"Repairs since a scrub last found none on it, across restarts."`
	DriveFacts
}

// title names a drive in a message.
func (d Drive) title() string {
	if plate := d.Nameplate.String(); plate != "" {
		return d.Path + " (" + plate + ")"
	}
	return d.Path
}

func (a *Array) describeMember(m engine.DriveStatus) Drive {
	d := Drive{ID: m.ID, Path: m.Name, State: m.State.String(), Reason: m.Reason, SizeBytes: m.Size, UsedBytes: m.UsedBytes, Repairs: m.Repairs}
	d.Behind, d.Suspect, d.UnresolvedRepairs = m.Behind, m.Suspect, m.Unresolved
	if m.State != engine.DriveMissing { // else another drive may have its path
		d.DriveFacts = a.census.factsOf(m.Name)
	}
	d.Nameplate = a.nameplates.complete(m.ID, d.Nameplate)
	return d
}

func (c candidate) describe(array string, facts DriveFacts) Drive {
	d := Drive{Path: c.path, Standing: c.stray.standing, DriveFacts: facts}
	if d.State, d.Reason = c.verdict(array); c.drive != nil {
		d.SizeBytes = c.drive.Size()
	}
	return d
}

// Members lists the array's own drives. Unlike Drives, it never waits for one.
func (a *Array) Members() (members []Drive) {
	for _, m := range a.engine.Drives() {
		members = append(members, a.describeMember(m))
	}
	return members
}

// Drives looks for drives afresh, and lists them by path.
func (c *Controller) Drives(at Cursor) (Page[Drive], error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	others, err := c.rescan()
	if err != nil {
		return Page[Drive]{}, err
	}
	var all index[Drive]
	add := func(d Drive) { all.Set(d.Path+" "+d.ID+" "+d.State, d) } // a path may have a missing member and a stranger
	var array string
	if a := c.array.Load(); a != nil {
		array = a.ID()
		for _, m := range a.Members() {
			add(m)
		}
	} else {
		o := c.outage.Load()
		array = o.array
		for _, path := range o.missing {
			add(Drive{Path: path, State: engine.DriveMissing.String()})
		}
	}
	for _, other := range others {
		if !errors.Is(other.err, fs.ErrNotExist) {
			add(other.describe(array, c.census.factsOf(other.path)))
		}
	}
	return pageOf(&all, at, itself), nil
}

// findMember goes by id, by serial number, or by the last part of the path.
func (a *Array) findMember(name string) (engine.DriveStatus, error) {
	found := slices.DeleteFunc(a.engine.Drives(), func(m engine.DriveStatus) bool {
		return m.ID != name && filepath.Base(m.Name) != name && (name == "" || a.describeMember(m).Serial != name)
	})
	switch len(found) {
	case 0:
		return engine.DriveStatus{}, refuse(NotFound, "the array has no drive %.80q", name)
	case 1:
		return found[0], nil
	}
	return engine.DriveStatus{}, refuse(Conflict, "%d drives are named %q: choose one by its id", len(found), name)
}

// Drive describes one member.
func (a *Array) Drive(name string) (Drive, error) {
	m, err := a.findMember(name)
	return a.describeMember(m), err
}

// AddDrive makes the drive at path a member, or takes back one that failed. Overwrite is consent
// to destroy whatever else it holds.
func (c *Controller) AddDrive(path string, overwrite bool) (Drive, error) {
	a, err := c.Array()
	if err = cmp.Or(err, c.refuseIfHeld()); err != nil {
		return Drive{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	before, held := a.engine.Drives(), len(c.rack.held)
	if err := c.admit(a, path, overwrite); err != nil {
		return Drive{}, errors.Join(err, c.rack.releaseAfter(held))
	}
	after := a.engine.Drives()
	c.rack.keepOnly(after)
	if len(c.rack.strays()) > 0 {
		_, _ = c.rescan() // only so that its alert ends now, if it was one
	}
	for _, m := range after {
		if isServing(m) && !slices.ContainsFunc(before, func(old engine.DriveStatus) bool { return old.ID == m.ID && isServing(old) }) {
			return a.describeMember(m), nil
		}
	}
	return Drive{}, refuse(Conflict, "%s failed as soon as it was added", path)
}

func isServing(m engine.DriveStatus) bool {
	return m.State == engine.DriveOnline || m.State == engine.DriveEvacuating
}

func (c *Controller) admit(a *Array, path string, overwrite bool) error {
	d, err := c.rack.inspect("path", path)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(a.engine.Drives(), func(m engine.DriveStatus) bool { return m.Name == d.path && isServing(m) }) {
		return refuse(Conflict, "%s is a working member already", d.path)
	}
	a.judge(&d)
	if err := d.checkConsent(a.ID(), overwrite); err != nil {
		return err
	}
	if err := c.rack.adopt(d.path); err != nil {
		return err
	}
	if err := a.engine.AddDrive(d.drive, overwrite); err != nil {
		return refuse(Conflict, "%v", err)
	}
	return nil
}

// RemoveDrive starts a job that moves a member's data to the other drives and then forgets it.
func (c *Controller) RemoveDrive(name string) (Job, error) {
	a, err := c.Array()
	if err != nil {
		return Job{}, err
	}
	m, err := a.findMember(name)
	if err != nil {
		return Job{}, err
	}
	return c.jobs.start(removeDriveJob, m.Name, func(ctx context.Context, j *job) error {
		err := a.engine.RemoveDrive(ctx, m.ID, j.advance)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.rack.keepOnly(a.engine.Drives())
		return err
	})
}

// ReplaceDrive adds the drive at path, and then removes a member. The new drive stays even if
// the removal fails.
func (c *Controller) ReplaceDrive(name, path string, overwrite bool) (Job, error) {
	a, err := c.Array()
	if err != nil {
		return Job{}, err
	}
	old, err := a.findMember(name)
	if err != nil {
		return Job{}, err
	}
	added, err := c.AddDrive(path, overwrite)
	if err != nil {
		return Job{}, err
	}
	if added.ID == old.ID {
		return Job{}, refuse(Conflict, "%s is the very drive to be replaced, and has been taken back", added.Path)
	}
	return c.RemoveDrive(old.ID)
}
