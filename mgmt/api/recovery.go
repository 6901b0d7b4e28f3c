package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
)

type recoverRequest struct {
	Body struct {
		Way string `json:"way" minLength:"1" maxLength:"64" doc:"The id of a way, which is consent to all that it discards."`
	}
}

func (s *server) recoveryRoutes() {
	onArray(s, operation{"GET /losses", http.StatusOK, "list-losses", "List the ranges that cannot be read"},
		func(a *controller.Array, in *listing) (controller.Page[controller.Loss], error) {
			return a.Losses(in.Cursor), nil
		})

	onController(s, operation{"GET /recovery", http.StatusOK, "get-recovery", "List the ways to start an array that is down"},
		func(*nothing) (controller.Recovery, error) { return s.Controller.Recovery() })

	onController(s, operation{"POST /recovery", http.StatusOK, "recover-array", "Start the array in one of those ways"},
		func(in *recoverRequest) (Array, error) {
			err := s.Controller.Recover(in.Body.Way)
			return s.describeArray(), err
		})

	onArray(s, operation{"POST /caches/{name}/empty", http.StatusOK, "empty-cache", "Destroy a cache's items, even if it cannot be opened"},
		func(a *controller.Array, in *emptyByName) (controller.Memcache, error) { return a.EmptyCache(in.Name) })
}
