package controller

import (
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/workload"
)

// names lets the history of the load go by ids, and so through a change of name.
func (a *Array) names() workload.Names {
	return workload.Names{
		VolumeID: func(name string) (catalog.ID, error) {
			s, err := a.Volumes.Subject(name)
			return s.VolumeID, err
		},
		DriveID: func(name string) (string, error) {
			d, err := a.Members.Get(name)
			return d.ID, err
		},
		Drives: func() map[string]string {
			names := map[string]string{}
			for _, d := range a.Members.List() {
				names[d.ID] = d.Name
			}
			return names
		},
		HostID: a.Access.HostID, Hosts: a.Access.HostNames, Volume: a.Volumes.NameOf,
	}
}
