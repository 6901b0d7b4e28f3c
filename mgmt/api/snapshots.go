package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

// SnapshotGroup is the answer to a snapshot of several volumes.
type SnapshotGroup struct {
	Items []volumes.Snapshot `json:"items" nullable:"false"`
}

type snapshotRequest struct {
	Volume string `path:"name"`
	Body   struct {
		Name string `json:"name"`
	}
}

type groupSnapshotRequest struct {
	Body struct {
		Name    string   `json:"name"`
		Volumes []string `json:"volumes"`
	}
}

type bySnapshot struct {
	Volume   string `path:"name"`
	Snapshot string `path:"snapshot"`
}

type restoreRequest struct {
	Volume string `path:"name"`
	Body   struct {
		Snapshot string `json:"snapshot" doc:"One of the volume's own."`
	}
}

func (s *server) snapshotRoutes() {
	onArray(s, operation{"GET /volumes/{name}/snapshots", http.StatusOK, "list-snapshots", "List a volume's snapshots, oldest first"},
		func(a *controller.Array, in *listingByName) (paging.Page[volumes.Snapshot], error) {
			return a.Volumes.Snapshots(in.Name, in.Cursor)
		})

	onArray(s, operation{"POST /volumes/{name}/snapshots", http.StatusCreated, "create-snapshot", "Snapshot a volume"},
		func(a *controller.Array, in *snapshotRequest) (volumes.Snapshot, error) {
			taken, err := a.Volumes.TakeSnapshots(in.Body.Name, in.Volume)
			if err != nil {
				return volumes.Snapshot{}, err
			}
			return taken[0], nil
		})

	onArray(s, operation{"POST /snapshots", http.StatusCreated, "create-snapshots", "Snapshot several volumes at one instant"},
		func(a *controller.Array, in *groupSnapshotRequest) (SnapshotGroup, error) {
			taken, err := a.Volumes.TakeSnapshots(in.Body.Name, in.Body.Volumes...)
			return SnapshotGroup{taken}, err
		})

	onArray(s, operation{"GET /volumes/{name}/snapshots/{snapshot}", http.StatusOK, "get-snapshot", "Show a snapshot"},
		func(a *controller.Array, in *bySnapshot) (volumes.Snapshot, error) {
			return a.Volumes.Snapshot(in.Volume, in.Snapshot)
		})

	removal(s, operation{"DELETE /volumes/{name}/snapshots/{snapshot}", http.StatusNoContent, "delete-snapshot", "Destroy a snapshot, once any purge delay has run"},
		func(a *controller.Array, in *bySnapshot) error {
			return a.Volumes.DeleteSnapshot(in.Volume, in.Snapshot)
		})

	onArray(s, operation{"POST /volumes/{name}/restore", http.StatusOK, "restore-volume", "Return a detached volume to a snapshot"},
		func(a *controller.Array, in *restoreRequest) (volumes.Volume, error) {
			return a.Volumes.Restore(in.Volume, in.Body.Snapshot)
		})
}
