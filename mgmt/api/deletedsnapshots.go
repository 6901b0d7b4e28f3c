package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

type byDeletedSnapshot struct {
	Volume   string `path:"name"`
	Snapshot string `path:"snapshot" doc:"Its name, or its id."`
}

type undeleteSnapshotRequest struct {
	Volume   string `path:"name"`
	Snapshot string `path:"snapshot" doc:"Its name, or its id."`
	Body     struct {
		Name string `json:"name,omitempty" doc:"A new name, if the old one has been taken."`
	}
}

func (s *server) deletedSnapshotRoutes() {
	onArray(s, operation{"GET /deleted-snapshots", http.StatusOK, "list-all-deleted-snapshots", "List the snapshots that a purge delay has kept"},
		func(a *controller.Array, in *listing) (paging.Page[volumes.DeletedSnapshot], error) {
			return a.Volumes.ListDeletedSnapshots(in.Cursor), nil
		})

	onArray(s, operation{"GET /volumes/{name}/deleted-snapshots", http.StatusOK, "list-deleted-snapshots", "List a volume's deleted snapshots, oldest first"},
		func(a *controller.Array, in *listingByName) (paging.Page[volumes.DeletedSnapshot], error) {
			return a.Volumes.DeletedSnapshots(in.Name, in.Cursor)
		})

	onArray(s, operation{"POST /volumes/{name}/snapshots/{snapshot}/undelete", http.StatusOK, "undelete-snapshot", "Bring a deleted snapshot back"},
		func(a *controller.Array, in *undeleteSnapshotRequest) (volumes.Snapshot, error) {
			return a.Volumes.UndeleteSnapshot(in.Volume, in.Snapshot, in.Body.Name)
		})

	removal(s, operation{"DELETE /volumes/{name}/deleted-snapshots/{snapshot}", http.StatusNoContent, "purge-snapshot", "Destroy a deleted snapshot, after the delay was lifted"},
		func(a *controller.Array, in *byDeletedSnapshot) error {
			return a.Volumes.PurgeSnapshot(in.Volume, in.Snapshot)
		})
}
