package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/space"
	"github.com/basalt-storage/basalt/controller/volumes"
)

func (s *server) spaceRoutes() {
	onArray(s, operation{"GET /space", http.StatusOK, "get-space", "Show what uses the space, and when the array will be full"},
		func(a *controller.Array, _ *nothing) (space.Space, error) { return a.Space.Now(), nil })

	onArray(s, operation{"GET /space/snapshots", http.StatusOK, "list-largest-snapshots", "List all snapshots, by what deleting each would free"},
		func(a *controller.Array, in *listing) (paging.Page[volumes.Snapshot], error) {
			return a.Volumes.LargestSnapshots(in.Cursor), nil
		})

	onArray(s, operation{"GET /space/history", http.StatusOK, "get-space-history", "Show the growth of the stored bytes, for up to a year"},
		func(a *controller.Array, _ *nothing) (space.Growth, error) { return a.Space.History(), nil })
}
