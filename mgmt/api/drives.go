package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
)

type newDrive struct {
	Path      string `json:"path" minLength:"1" maxLength:"1024" doc:"The serial number of a drive in sight, or the path of a block device or a file on the controller's machine."`
	Overwrite bool   `json:"overwrite,omitempty" doc:"Consent to destroy what it holds."`
}

type addDriveRequest struct{ Body newDrive }

type replaceDriveRequest struct {
	ID   string `path:"id" doc:"The member's id, its serial number, or the last part of its path."`
	Body newDrive
}

type byDriveID struct {
	ID string `path:"id" doc:"The member's id, its serial number, or the last part of its path."`
}

type locateDriveRequest struct {
	ID   string `path:"id" doc:"The serial number of any drive that is listed, its id, or the last part of its path."`
	Body struct {
		On *bool `json:"on,omitempty" doc:"The default is true."`
	}
}

func (s *server) driveRoutes() {
	onController(s, operation{"GET /drives", http.StatusOK, "list-drives", "List members, and other drives in sight"},
		func(in *listing) (paging.Page[drives.Drive], error) { return s.Controller.Drives.List(in.Cursor) })

	onArray(s, operation{"GET /drives/{id}", http.StatusOK, "get-drive", "Show a member"},
		func(a *controller.Array, in *byDriveID) (drives.Drive, error) { return a.Members.Get(in.ID) })

	onController(s, operation{"POST /drives", http.StatusCreated, "add-drive", "Add a drive, or take back one that failed"},
		func(in *addDriveRequest) (drives.Drive, error) {
			return s.Controller.Drives.Add(in.Body.Path, in.Body.Overwrite)
		})

	onController(s, operation{"POST /drives/{id}/replace", http.StatusAccepted, "replace-drive", "Add a drive, then remove this one"},
		func(in *replaceDriveRequest) (jobs.Job, error) {
			return s.Controller.Drives.Replace(in.ID, in.Body.Path, in.Body.Overwrite)
		})

	onController(s, operation{"POST /drives/{id}/locate", http.StatusOK, "locate-drive", "Turn the light of a drive's slot on or off"},
		func(in *locateDriveRequest) (drives.Drive, error) {
			return s.Controller.Drives.Locate(in.ID, in.Body.On == nil || *in.Body.On)
		})

	onController(s, operation{"DELETE /drives/{id}", http.StatusAccepted, "remove-drive", "Move a member's data to the others, and forget it"},
		func(in *byDriveID) (jobs.Job, error) { return s.Controller.Drives.Remove(in.ID) })
}
