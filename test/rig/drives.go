package rig

import (
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
)

func (r *Rig) candidates() ([]string, error) {
	r.slots.Lock()
	defer r.slots.Unlock()
	return slices.Sorted(maps.Keys(r.drives)), nil
}

func (r *Rig) describe(path string) drives.SelfReport {
	said, _ := r.Reports.Load(path)
	report, _ := said.(drives.SelfReport)
	return report
}

func (r *Rig) openDrive(path string) (drive.Drive, error) {
	if d := r.Drive(path); d != nil {
		return d, nil
	}
	return nil, fs.ErrNotExist
}

// Plugged returns every drive that is in the machine.
func (r *Rig) Plugged() []*simdrive.Drive {
	r.slots.Lock()
	defer r.slots.Unlock()
	return slices.Collect(maps.Values(r.drives))
}

func (r *Rig) Drive(path string) *simdrive.Drive {
	r.slots.Lock()
	defer r.slots.Unlock()
	return r.drives[path]
}

func (r *Rig) Plug(d *simdrive.Drive) {
	r.slots.Lock()
	defer r.slots.Unlock()
	r.drives[d.Name()] = d
}

func (r *Rig) Pull(path string) *simdrive.Drive {
	r.slots.Lock()
	defer r.slots.Unlock()
	defer delete(r.drives, path)
	return r.drives[path]
}

// DriveStates is by path. Where two drives share one, it has both states.
func (r *Rig) DriveStates() map[string]string {
	r.T.Helper()
	page, err := r.Drives.List(paging.Cursor{})
	r.OK(err)
	states := map[string]string{}
	for _, d := range page.Items {
		states[d.Path] = strings.TrimSpace(states[d.Path] + " " + d.State)
	}
	return states
}
