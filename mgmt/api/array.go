package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/controller/stats"
)

// Array is the answer about the array.
type Array struct {
	controller.Status
	Portal     string `json:"iscsi_portal" doc:"Where initiators connect. With no host, that is the address at which this request arrived."`
	NVMePortal string `json:"nvme_portal" doc:"The same for NVMe/TCP."`
	HasTPM     bool   `json:"has_tpm" doc:"The machine has a TPM 2.0, which can unlock an encrypted array at each start."`
}

// A NewArray is the answer to a format.
type NewArray struct {
	Array
	RecoveryKey string `json:"recovery_key,omitempty" doc:"If the array is encrypted. It unlocks it as a passphrase does, and is shown only this once."`
}

// Health is the answer to a health check.
type Health struct {
	Status string `json:"status" enum:"ready"`
}

type formatRequest struct {
	Body struct {
		Drives      []string `json:"drives,omitempty" minItems:"1" doc:"Paths. The default is every blank drive."`
		Parity      *int     `json:"parity,omitempty" minimum:"1" maximum:"3" doc:"How many drives may be lost at once. The default is 2."`
		Overwrite   bool     `json:"overwrite,omitempty" doc:"Consent to destroy what the named drives hold."`
		RebuildRoom *bool    `json:"rebuild_room,omitempty" doc:"Keep room to rebuild the largest drive. The default is true."`

		PurgeDelayHours int         `json:"purge_delay_hours,omitempty" doc:"As in the settings. The default is 0, for none."`
		Encryption      *Encryption `json:"encryption,omitempty" doc:"Without it the array is plain, unless basalt serve was started with a passphrase."`
	}
}

type settingsRequest struct{ Body settings.Settings }

type collectRequest struct {
	Body struct {
		Deep bool `json:"deep,omitempty" doc:"Also compress the data harder."`
	}
}

type emptyRequest struct{ Body struct{} }

type byJobID struct {
	ID string `path:"id"`
}

type emptyByJobID struct {
	ID   string `path:"id"`
	Body struct{}
}

func (s *server) describeArray(who caller) Array {
	return Array{
		Status: s.Controller.Status(), HasTPM: s.Controller.Locksmith.HasTPM(),
		Portal: s.Machine.Reach(s.Portal(block.ISCSI), who.call), NVMePortal: s.Machine.Reach(s.Portal(block.NVMe), who.call),
	}
}

func (s *server) arrayRoutes() {
	onController(s, operation{"GET " + healthPath, http.StatusOK, "health", "Answer once the API and the front ends are ready"},
		func(*nothing) (Health, error) { return Health{"ready"}, nil })

	forCaller(s, operation{"GET /array", http.StatusOK, "get-array", "Show the array's state and space"},
		func(who caller, _ *nothing) (Array, error) { return s.describeArray(who), nil })

	forCaller(s, operation{"POST /array", http.StatusCreated, "format-array", "Make an array of blank drives"},
		func(who caller, in *formatRequest) (NewArray, error) {
			spec := drives.FormatSpec{Drives: in.Body.Drives, Overwrite: in.Body.Overwrite}
			spec.NoRebuildRoom = in.Body.RebuildRoom != nil && !*in.Body.RebuildRoom
			if in.Body.Parity != nil {
				spec.Parity = *in.Body.Parity
			}
			protection := controller.Protection{PurgeDelayHours: in.Body.PurgeDelayHours, Encryption: (*keys.Spec)(in.Body.Encryption)}
			recoveryKey, err := s.Controller.Format(spec, protection)
			return NewArray{s.describeArray(who), recoveryKey}, locatePassphrase(err, in.Body.Encryption)
		})

	onController(s, operation{"GET /alerts", http.StatusOK, "list-alerts", "List what needs attention now"},
		func(in *listing) (paging.Page[alert.Alert], error) {
			return s.Controller.Alerts(in.Cursor), nil
		})

	onArray(s, operation{"GET /datapath", http.StatusOK, "get-datapath", "Show the switch, the cache and the schedulers at work"},
		func(a *controller.Array, _ *nothing) (stats.Datapath, error) { return a.Datapath(), nil })

	onArray(s, operation{"GET /settings", http.StatusOK, "get-settings", "Show the array's settings"},
		func(a *controller.Array, _ *nothing) (settings.Settings, error) { return a.Settings.Get(), nil })

	onArray(s, operation{"PATCH /settings", http.StatusOK, "change-settings", "Change the array's settings"},
		func(a *controller.Array, in *settingsRequest) (settings.Settings, error) {
			err := a.Settings.Change(in.Body)
			return a.Settings.Get(), err
		})
}

func (s *server) jobRoutes() {
	onController(s, operation{"POST /array/collect", http.StatusAccepted, "collect", "Free unused space, and make the figures exact"},
		func(in *collectRequest) (jobs.Job, error) { return s.Controller.Collect(in.Body.Deep) })

	onController(s, operation{"POST /array/scrub", http.StatusAccepted, "scrub", "Verify everything, and repair what parity can"},
		func(*emptyRequest) (jobs.Job, error) { return s.Controller.Scrub() })

	onController(s, operation{"GET /jobs", http.StatusOK, "list-jobs", "List running and recent jobs"},
		func(in *listing) (paging.Page[jobs.Job], error) { return s.Controller.Jobs.List(in.Cursor), nil })

	onController(s, operation{"GET /jobs/{id}", http.StatusOK, "get-job", "Show a job"},
		func(in *byJobID) (jobs.Job, error) { return s.Controller.Jobs.Get(in.ID) })

	onController(s, operation{"POST /jobs/{id}/pause", http.StatusOK, "pause-job", "Pause a scrub"},
		func(in *emptyByJobID) (jobs.Job, error) { return s.Controller.Jobs.Pause(in.ID) })

	onController(s, operation{"POST /jobs/{id}/resume", http.StatusOK, "resume-job", "Let a paused scrub go on"},
		func(in *emptyByJobID) (jobs.Job, error) { return s.Controller.Jobs.Resume(in.ID) })

	onController(s, operation{"POST /jobs/{id}/cancel", http.StatusOK, "cancel-job", "Stop a scrub, a collection, a removal, a send or a fetch"},
		func(in *emptyByJobID) (jobs.Job, error) { return s.Controller.Jobs.Cancel(in.ID) })
}
