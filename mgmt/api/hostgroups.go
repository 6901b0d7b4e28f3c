package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
)

type createHostGroupRequest struct {
	Body struct {
		Name  string   `json:"name" doc:"No host may have it."`
		Hosts []string `json:"hosts,omitempty" doc:"A host is in one group at most."`
	}
}

type changeHostGroupRequest struct {
	Name string `path:"name"`
	Body struct {
		Name  string   `json:"name,omitempty" minLength:"1"`
		Hosts []string `json:"hosts,omitempty" doc:"Replaces the list."`
	}
}

func (s *server) hostGroupRoutes() {
	onArray(s, operation{"GET /host-groups", http.StatusOK, "list-host-groups", "List host groups"},
		func(a *controller.Array, in *listing) (controller.Page[controller.HostGroup], error) {
			return a.HostGroups(in.Cursor), nil
		})

	onArray(s, operation{"GET /host-groups/{name}", http.StatusOK, "get-host-group", "Show a host group"},
		func(a *controller.Array, in *byName) (controller.HostGroup, error) { return a.HostGroup(in.Name) })

	onArray(s, operation{"POST /host-groups", http.StatusCreated, "create-host-group", "Group hosts that share volumes"},
		func(a *controller.Array, in *createHostGroupRequest) (controller.HostGroup, error) {
			return a.CreateHostGroup(controller.HostGroupSpec(in.Body))
		})

	onArray(s, operation{"PATCH /host-groups/{name}", http.StatusOK, "change-host-group", "Rename a group, or replace its hosts"},
		func(a *controller.Array, in *changeHostGroupRequest) (controller.HostGroup, error) {
			return a.ChangeHostGroup(in.Name, controller.HostGroupSpec(in.Body))
		})

	removal(s, operation{"DELETE /host-groups/{name}", http.StatusNoContent, "delete-host-group", "Remove a group that has no volumes"},
		func(a *controller.Array, in *byName) error { return a.DeleteHostGroup(in.Name) })
}
