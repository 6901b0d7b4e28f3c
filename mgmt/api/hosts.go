package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
)

type createHostRequest struct {
	Body struct {
		Name   string         `json:"name"`
		IQNs   []string       `json:"iqns,omitempty" doc:"The names of its iSCSI initiators. They are trimmed and put in lower case."`
		NQNs   []string       `json:"nqns,omitempty" doc:"Its NVMe host names."`
		CHAP   *access.CHAP   `json:"chap,omitempty" doc:"What its iSCSI initiators must log in with."`
		DHCHAP *access.DHCHAP `json:"dhchap,omitempty" doc:"What it must authenticate with over NVMe/TCP."`
	}
}

type changeHostRequest struct {
	Name string `path:"name"`
	Body struct {
		Name   string         `json:"name,omitempty" minLength:"1"`
		IQNs   []string       `json:"iqns,omitempty" doc:"Replaces the list."`
		NQNs   []string       `json:"nqns,omitempty" doc:"Replaces the list."`
		CHAP   *access.CHAP   `json:"chap,omitempty" doc:"Replaces the credentials, from the next login. An empty object removes them."`
		DHCHAP *access.DHCHAP `json:"dhchap,omitempty" doc:"Replaces both secrets for NVMe/TCP, from the next connection. An empty object removes them."`
	}
}

type attachRequest struct {
	Volume string `path:"name" doc:"A volume, or volume@snapshot."`
	Body   struct {
		Host     string `json:"host" doc:"A host, or a host group."`
		Protocol string `json:"protocol,omitempty" doc:"iscsi or nvme. A host that has both IQNs and NQNs needs it."`
		ReadOnly bool   `json:"read_only,omitempty" doc:"A snapshot always is."`
		LUN      *int   `json:"lun,omitempty" doc:"Over iSCSI: from 0 to 16383. Without it the array chooses one, and never 0."`
		ReuseLUN bool   `json:"reuse_lun,omitempty" doc:"Give that LUN although the host lost a volume there without logging out. The host must be shut down, not merely cut off."`
	}
}

type byAttachment struct {
	Volume string `path:"name"`
	Host   string `path:"host"`
}

//nolint:dupl // lists of routes are alike in shape only
func (s *server) hostRoutes() {
	onArray(s, operation{"GET /hosts", http.StatusOK, "list-hosts", "List hosts"},
		func(a *controller.Array, in *listing) (paging.Page[access.Host], error) {
			return a.Access.Hosts(in.Cursor), nil
		})

	onArray(s, operation{"POST /hosts", http.StatusCreated, "create-host", "Register a host"},
		func(a *controller.Array, in *createHostRequest) (access.Host, error) {
			return a.Access.CreateHost(access.HostSpec(in.Body))
		})

	onArray(s, operation{"GET /hosts/{name}", http.StatusOK, "get-host", "Show a host"},
		func(a *controller.Array, in *byName) (access.Host, error) { return a.Access.Host(in.Name) })

	onArray(s, operation{"PATCH /hosts/{name}", http.StatusOK, "change-host", "Rename a host, or replace its initiators or credentials"},
		func(a *controller.Array, in *changeHostRequest) (access.Host, error) {
			return a.Access.ChangeHost(in.Name, access.HostSpec(in.Body))
		})

	removal(s, operation{"DELETE /hosts/{name}", http.StatusNoContent, "delete-host", "Remove a host that has no volumes"},
		func(a *controller.Array, in *byName) error { return a.Access.DeleteHost(in.Name) })
}

func (s *server) attachmentRoutes() {
	onArray(s, operation{"GET /volumes/{name}/attachments", http.StatusOK, "list-attachments", "List the hosts that have a volume"},
		func(a *controller.Array, in *listingByName) (paging.Page[volumes.Attachment], error) {
			return a.Access.Attachments(in.Name, in.Cursor)
		})

	onArray(s, operation{"POST /volumes/{name}/attachments", http.StatusCreated, "attach-volume", "Show a volume or snapshot to a host or group"},
		func(a *controller.Array, in *attachRequest) (volumes.Attachment, error) {
			return a.Access.Attach(in.Volume, access.AttachmentSpec(in.Body))
		})

	removal(s, operation{"DELETE /volumes/{name}/attachments/{host}", http.StatusNoContent, "detach-volume", "Hide a volume from a host"},
		func(a *controller.Array, in *byAttachment) error { return a.Access.Detach(in.Volume, in.Host) })

	onArray(s, operation{"GET /volumes/{name}/reservation", http.StatusOK, "get-reservation", "Show a volume's persistent reservation"},
		func(a *controller.Array, in *byName) (volumes.Reservation, error) {
			return a.Volumes.Reservation(in.Name)
		})

	removal(s, operation{"DELETE /volumes/{name}/reservation", http.StatusNoContent, "clear-reservation", "Remove the reservation and every registration"},
		func(a *controller.Array, in *byName) error { return a.Volumes.ClearReservation(in.Name) })
}
