package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/schedules"
)

type createScheduleRequest struct {
	Body struct {
		Name    string   `json:"name"`
		Volumes []string `json:"volumes" doc:"They are snapshotted at one instant."`
		Every   string   `json:"every" doc:"Such as 15m, 6 hours, daily or 2w."`
		At      string   `json:"at,omitempty" doc:"The time of day, in UTC, from which the intervals count. The default is 00:00."`
		Keep    *int     `json:"keep" doc:"How many of its snapshots each volume keeps."`
		Paused  *bool    `json:"paused,omitempty"`

		Remote     *string `json:"remote,omitempty" doc:"Where its snapshots are sent."`
		KeepRemote *int    `json:"keep_remote,omitempty" doc:"How many of them each volume keeps there. The default is the same as keep."`
	}
}

type changeScheduleRequest struct {
	Name string `path:"name"`
	Body struct {
		Name    string   `json:"name,omitempty" minLength:"1"`
		Volumes []string `json:"volumes,omitempty" doc:"Replaces the list."`
		Every   string   `json:"every,omitempty" minLength:"1"`
		At      string   `json:"at,omitempty" minLength:"1"`
		Keep    *int     `json:"keep,omitempty" doc:"A lower number deletes snapshots at the next run."`
		Paused  *bool    `json:"paused,omitempty"`

		Remote     *string `json:"remote,omitempty" doc:"An empty one is none."`
		KeepRemote *int    `json:"keep_remote,omitempty" doc:"A lower number deletes snapshots there at the next send."`
	}
}

//nolint:dupl // lists of routes are alike in shape only
func (s *server) scheduleRoutes() {
	onArray(s, operation{"GET /schedules", http.StatusOK, "list-schedules", "List snapshot schedules"},
		func(a *controller.Array, in *listing) (paging.Page[schedules.Schedule], error) {
			return a.Schedules.List(in.Cursor), nil
		})

	onArray(s, operation{"POST /schedules", http.StatusCreated, "create-schedule", "Snapshot volumes at intervals, and keep the latest"},
		func(a *controller.Array, in *createScheduleRequest) (schedules.Schedule, error) {
			return a.Schedules.Create(schedules.Spec(in.Body))
		})

	onArray(s, operation{"GET /schedules/{name}", http.StatusOK, "get-schedule", "Show a schedule"},
		func(a *controller.Array, in *byName) (schedules.Schedule, error) { return a.Schedules.Get(in.Name) })

	onArray(s, operation{"PATCH /schedules/{name}", http.StatusOK, "change-schedule", "Change, pause or resume a schedule"},
		func(a *controller.Array, in *changeScheduleRequest) (schedules.Schedule, error) {
			return a.Schedules.Change(in.Name, schedules.Spec(in.Body))
		})

	removal(s, operation{"DELETE /schedules/{name}", http.StatusNoContent, "delete-schedule", "Remove a schedule, and leave its snapshots"},
		func(a *controller.Array, in *byName) error { return a.Schedules.Delete(in.Name) })
}
