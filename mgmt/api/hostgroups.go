package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/paging"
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
		func(a *controller.Array, in *listing) (paging.Page[access.HostGroup], error) {
			return a.Access.HostGroups(in.Cursor), nil
		})

	onArray(s, operation{"GET /host-groups/{name}", http.StatusOK, "get-host-group", "Show a host group"},
		func(a *controller.Array, in *byName) (access.HostGroup, error) { return a.Access.HostGroup(in.Name) })

	onArray(s, operation{"POST /host-groups", http.StatusCreated, "create-host-group", "Group hosts that share volumes"},
		func(a *controller.Array, in *createHostGroupRequest) (access.HostGroup, error) {
			return a.Access.CreateHostGroup(access.HostGroupSpec(in.Body))
		})

	onArray(s, operation{"PATCH /host-groups/{name}", http.StatusOK, "change-host-group", "Rename a group, or replace its hosts"},
		func(a *controller.Array, in *changeHostGroupRequest) (access.HostGroup, error) {
			return a.Access.ChangeHostGroup(in.Name, access.HostGroupSpec(in.Body))
		})

	removal(s, operation{"DELETE /host-groups/{name}", http.StatusNoContent, "delete-host-group", "Remove a group that has no volumes"},
		func(a *controller.Array, in *byName) error { return a.Access.DeleteHostGroup(in.Name) })
}
