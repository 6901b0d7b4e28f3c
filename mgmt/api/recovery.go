package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
)

type recoverRequest struct {
	Body struct {
		Way string `json:"way" minLength:"1" maxLength:"64" doc:"The id of a way, which is consent to all that it discards."`
	}
}

func (s *server) recoveryRoutes() {
	onArray(s, operation{"GET /losses", http.StatusOK, "list-losses", "List the ranges that cannot be read"},
		func(a *controller.Array, in *listing) (paging.Page[loss.Loss], error) {
			return a.Losses.List(in.Cursor), nil
		})

	onController(s, operation{"GET /recovery", http.StatusOK, "get-recovery", "List the ways to start an array that is down"},
		func(*nothing) (drives.Recovery, error) { return s.Controller.Drives.Recovery() })

	forCaller(s, operation{"POST /recovery", http.StatusOK, "recover-array", "Start the array in one of those ways"},
		func(who caller, in *recoverRequest) (Array, error) {
			err := s.Controller.Drives.Recover(in.Body.Way)
			return s.describeArray(who), err
		})

	onArray(s, operation{"POST /caches/{name}/empty", http.StatusOK, "empty-cache", "Destroy a cache's items, even if it cannot be opened"},
		func(a *controller.Array, in *emptyByName) (caches.Memcache, error) { return a.Caches.Empty(in.Name) })
}
