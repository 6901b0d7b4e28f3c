package drives

import (
	"errors"
	"io/fs"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Drive describes a member of the array, or another drive that the controller can see.
type Drive struct {
	Name      string `json:"name" doc:"Its serial number or, if it has none to itself, the last part of its path or the start of its id."`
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
	SelfReport
}

// Members is the drives of an open array.
type Members struct {
	catalog    *catalog.Catalog
	reports    *reportCache // the rack's
	nameplates nameplates
}

// LoadMembers is for [Owner.Load].
func (rack *Rack) LoadMembers(cat *catalog.Catalog) (*Members, error) {
	ms := &Members{catalog: cat, reports: &rack.reports}
	return ms, ms.nameplates.load(cat)
}

func (ms *Members) describe(m engine.DriveStatus) Drive {
	d := Drive{ID: m.ID, Path: m.Name, State: m.State.String(), Reason: m.Reason, SizeBytes: m.Size, UsedBytes: m.UsedBytes, Repairs: m.Repairs}
	d.Behind, d.Suspect, d.UnresolvedRepairs = m.Behind, m.Suspect, m.Unresolved
	if m.State != engine.DriveMissing { // else another drive may have its path
		d.SelfReport = ms.reports.of(m.Name)
	}
	d.Nameplate = ms.nameplates.complete(m.ID, d.Nameplate)
	d.Locate = ms.reports.light(d.SelfReport)
	return d
}

// List lists the members. Unlike the rack's list, it never waits for a drive.
func (ms *Members) List() (members []Drive) {
	for _, m := range ms.catalog.Engine.Drives() {
		members = append(members, ms.describe(m))
	}
	return nameAll(members)
}

// Get finds a member by its id, its serial number, or its path or the last part of that.
func (ms *Members) Get(name string) (Drive, error) {
	d, _, err := pick(ms.List(), name)
	return d, err
}

// List looks for drives afresh, and lists them by path.
func (rack *Rack) List(at paging.Cursor) (paging.Page[Drive], error) {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	others, err := rack.rescan()
	if err != nil {
		return paging.Page[Drive]{}, err
	}
	var all []Drive
	var array string
	if ms := rack.members.Load(); ms != nil {
		array, all = ms.catalog.ArrayID(), ms.List()
	} else {
		o := rack.outage.Load()
		array = o.Array
		for _, path := range o.Missing {
			all = append(all, Drive{Path: path, State: engine.DriveMissing.String()})
		}
	}
	for _, other := range others {
		if !errors.Is(other.err, fs.ErrNotExist) {
			d := other.describe(array, rack.reports.of(other.path))
			d.Locate = rack.reports.light(d.SelfReport)
			all = append(all, d)
		}
	}
	// A path may have a missing member and a stranger.
	return paging.OfSlice(nameAll(all), at, func(d Drive) string { return d.Path + " " + d.ID + " " + d.State }), nil
}
