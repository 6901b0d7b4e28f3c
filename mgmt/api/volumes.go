package api

import (
	"cmp"
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// VolumeSettings can be given when a volume is created, and changed later.
type VolumeSettings struct {
	Size           *sizeField `json:"size,omitempty"`
	WriteCache     string     `json:"write_cache,omitempty" enum:"through,back" doc:"The default is through."`
	IOPSLimit      *int64     `json:"iops_limit,omitempty" doc:"Commands a second, over all hosts. 0 is no limit."`
	BandwidthLimit *sizeField `json:"bandwidth_limit,omitempty" doc:"Bytes a second, as a size. 0 is no limit."`
}

func (v VolumeSettings) spec(name string) (volumes.Spec, error) {
	size, sizeErr := v.Size.bytes()
	bandwidth, err := v.BandwidthLimit.bytesOf("bandwidth_limit")
	return volumes.Spec{
		Name: name, Size: size, WriteCache: v.WriteCache, IOPSLimit: v.IOPSLimit, BandwidthLimit: bandwidth,
	}, cmp.Or(sizeErr, err)
}

type createVolumeRequest struct {
	Body struct {
		Name   string `json:"name"`
		Source string `json:"source,omitempty" doc:"What to clone: volume@snapshot, or a volume as it is now."`
		VolumeSettings
	}
}

type changeVolumeRequest struct {
	Name string `path:"name"`
	Body struct {
		Name string `json:"name,omitempty" minLength:"1"`
		VolumeSettings
	}
}

type deleteVolumeRequest struct {
	Name  string `path:"name"`
	Purge bool   `query:"purge" doc:"Destroy it now, rather than in a day. A purge delay refuses that."`
}

type undeleteRequest struct {
	Name string `path:"name" doc:"Its name, or its WWN."`
	Body struct {
		Name string `json:"name,omitempty" doc:"A new name, if the old one has been taken."`
	}
}

func (s *server) volumeRoutes() {
	onArray(s, operation{"GET /volumes", http.StatusOK, "list-volumes", "List volumes"},
		func(a *controller.Array, in *listing) (paging.Page[volumes.Volume], error) {
			return a.Volumes.List(in.Cursor), nil
		})

	onArray(s, operation{"POST /volumes", http.StatusCreated, "create-volume", "Create a volume or a clone"},
		func(a *controller.Array, in *createVolumeRequest) (volumes.Volume, error) {
			spec, err := in.Body.spec(in.Body.Name)
			if err != nil {
				return volumes.Volume{}, err
			}
			return a.Volumes.Create(spec, in.Body.Source)
		})

	onArray(s, operation{"GET /volumes/{name}", http.StatusOK, "get-volume", "Show a volume"},
		func(a *controller.Array, in *byName) (volumes.Volume, error) { return a.Volumes.Get(in.Name) })

	onArray(s, operation{"PATCH /volumes/{name}", http.StatusOK, "change-volume", "Rename or grow a volume, or set its write cache or limits"},
		func(a *controller.Array, in *changeVolumeRequest) (volumes.Volume, error) {
			spec, err := in.Body.spec(in.Body.Name)
			if err != nil {
				return volumes.Volume{}, err
			}
			return a.Volumes.Change(in.Name, spec)
		})

	removal(s, operation{"DELETE /volumes/{name}", http.StatusNoContent, "delete-volume", "Delete a detached volume and its snapshots"},
		func(a *controller.Array, in *deleteVolumeRequest) error { return a.Volumes.Delete(in.Name, in.Purge) })
}

func (s *server) binRoutes() {
	onArray(s, operation{"GET /deleted-volumes", http.StatusOK, "list-deleted-volumes", "List volumes that can be undeleted"},
		func(a *controller.Array, in *listing) (paging.Page[volumes.Volume], error) {
			return a.Volumes.ListDeleted(in.Cursor), nil
		})

	onArray(s, operation{"POST /deleted-volumes/{name}/undelete", http.StatusOK, "undelete-volume", "Bring a deleted volume back"},
		func(a *controller.Array, in *undeleteRequest) (volumes.Volume, error) {
			return a.Volumes.Undelete(in.Name, in.Body.Name)
		})

	removal(s, operation{"DELETE /deleted-volumes/{name}", http.StatusNoContent, "purge-volume", "Destroy a deleted volume, by name or WWN"},
		func(a *controller.Array, in *byName) error { return a.Volumes.Purge(in.Name) })
}
