package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
)

type createHostRequest struct {
	Body struct {
		Name string           `json:"name"`
		IQNs []string         `json:"iqns,omitempty" doc:"The names of its iSCSI initiators. They are trimmed and put in lower case."`
		NQNs []string         `json:"nqns,omitempty" doc:"Its NVMe host names."`
		CHAP *controller.CHAP `json:"chap,omitempty" doc:"What its iSCSI initiators must log in with."`
	}
}

type changeHostRequest struct {
	Name string `path:"name"`
	Body struct {
		Name string           `json:"name,omitempty" minLength:"1"`
		IQNs []string         `json:"iqns,omitempty" doc:"Replaces the list."`
		NQNs []string         `json:"nqns,omitempty" doc:"Replaces the list."`
		CHAP *controller.CHAP `json:"chap,omitempty" doc:"Replaces the credentials, from the next login. An empty object removes them."`
	}
}

type attachRequest struct {
	Volume string `path:"name" doc:"A volume, or volume@snapshot."`
	Body   struct {
		Host     string `json:"host" doc:"A host, or a host group."`
		Protocol string `json:"protocol,omitempty" doc:"iscsi or nvme. A host that has both IQNs and NQNs needs it."`
		ReadOnly bool   `json:"read_only,omitempty" doc:"A snapshot always is."`
	}
}

type byAttachment struct {
	Volume string `path:"name"`
	Host   string `path:"host"`
}

//nolint:dupl // lists of routes are alike in shape only
func (s *server) hostRoutes() {
	onArray(s, operation{"GET /hosts", http.StatusOK, "list-hosts", "List hosts"},
		func(a *controller.Array, in *listing) (controller.Page[controller.Host], error) {
			return a.Hosts(in.Cursor), nil
		})

	onArray(s, operation{"POST /hosts", http.StatusCreated, "create-host", "Register a host"},
		func(a *controller.Array, in *createHostRequest) (controller.Host, error) {
			return a.CreateHost(controller.HostSpec(in.Body))
		})

	onArray(s, operation{"GET /hosts/{name}", http.StatusOK, "get-host", "Show a host"},
		func(a *controller.Array, in *byName) (controller.Host, error) { return a.Host(in.Name) })

	onArray(s, operation{"PATCH /hosts/{name}", http.StatusOK, "change-host", "Rename a host, or replace its initiators or credentials"},
		func(a *controller.Array, in *changeHostRequest) (controller.Host, error) {
			return a.ChangeHost(in.Name, controller.HostSpec(in.Body))
		})

	removal(s, operation{"DELETE /hosts/{name}", http.StatusNoContent, "delete-host", "Remove a host that has no volumes"},
		func(a *controller.Array, in *byName) error { return a.DeleteHost(in.Name) })
}

func (s *server) attachmentRoutes() {
	onArray(s, operation{"GET /volumes/{name}/attachments", http.StatusOK, "list-attachments", "List the hosts that have a volume"},
		func(a *controller.Array, in *listingByName) (controller.Page[controller.Attachment], error) {
			return a.Attachments(in.Name, in.Cursor)
		})

	onArray(s, operation{"POST /volumes/{name}/attachments", http.StatusCreated, "attach-volume", "Show a volume or snapshot to a host or group"},
		func(a *controller.Array, in *attachRequest) (controller.Attachment, error) {
			return a.Attach(in.Volume, controller.AttachmentSpec(in.Body))
		})

	removal(s, operation{"DELETE /volumes/{name}/attachments/{host}", http.StatusNoContent, "detach-volume", "Hide a volume from a host"},
		func(a *controller.Array, in *byAttachment) error { return a.Detach(in.Volume, in.Host) })

	onArray(s, operation{"GET /volumes/{name}/reservation", http.StatusOK, "get-reservation", "Show a volume's persistent reservation"},
		func(a *controller.Array, in *byName) (controller.Reservation, error) { return a.Reservation(in.Name) })

	removal(s, operation{"DELETE /volumes/{name}/reservation", http.StatusNoContent, "clear-reservation", "Remove the reservation and every registration"},
		func(a *controller.Array, in *byName) error { return a.ClearReservation(in.Name) })
}
