package rig

import (
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/volumes"
)

func (r *Rig) SetPurgeDelay(hours int) {
	r.T.Helper()
	r.OK(r.Rooms().Settings.Change(settings.Settings{PurgeDelayHours: &hours}))
}

// Snapshot fills a detached volume, and takes a snapshot of that.
func (r *Rig) Snapshot(volume, name string, seed uint64) {
	r.T.Helper()
	r.Fill(volume, seed)
	r.Must(r.Rooms().Volumes.TakeSnapshots(name, volume))
}

// Recovers undeletes a snapshot, and checks what it holds.
func (r *Rig) Recovers(s volumes.DeletedSnapshot, seed uint64) {
	r.T.Helper()
	r.Must(r.Rooms().Volumes.UndeleteSnapshot(s.Volume, s.ID, ""))
	r.Holds(s.Volume+"@"+s.Name, seed)
}
