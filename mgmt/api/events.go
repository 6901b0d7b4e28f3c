package api

import (
	"context"
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/notify"
	"github.com/basalt-storage/basalt/controller/paging"
)

type eventsRequest struct {
	events.Filter
	paging.Cursor
}

type createDestinationRequest[S any] struct{ Body S }

type changeDestinationRequest[S any] struct {
	Name string `path:"name"`
	Body S
}

func (s *server) eventRoutes() {
	onController(s, operation{"GET /events", http.StatusOK, "list-events", "List past alerts and what the array did by itself, newest first"},
		func(in *eventsRequest) (paging.Page[events.Event], error) {
			return s.Controller.Events.List(in.Filter, in.Cursor), nil
		})

	destinationRoutes(s, "mail destination", "Send alerts by e-mail",
		func(a *controller.Array) *notify.Set[notify.MailSpec, notify.Mail] { return a.Destinations.Mail })
	destinationRoutes(s, "syslog destination", "Send alerts, events and the audit log to a syslog server",
		func(a *controller.Array) *notify.Set[notify.SyslogSpec, notify.Syslog] { return a.Destinations.Syslog })
}

// destinationRoutes makes paths and ids of a noun: /mail-destinations and create-mail-destination.
func destinationRoutes[S, D any](s *server, noun, purpose string, set func(*controller.Array) *notify.Set[S, D]) {
	id := strings.ReplaceAll(noun, " ", "-")
	all, one := "/"+id+"s", "/"+id+"s/{name}"

	onArray(s, operation{"GET " + all, http.StatusOK, "list-" + id + "s", "List the " + noun + "s"},
		func(a *controller.Array, in *listing) (paging.Page[D], error) { return set(a).List(in.Cursor), nil })

	onArray(s, operation{"POST " + all, http.StatusCreated, "create-" + id, purpose},
		func(a *controller.Array, in *createDestinationRequest[S]) (D, error) { return set(a).Create(in.Body) })

	onArray(s, operation{"GET " + one, http.StatusOK, "get-" + id, "Show a " + noun + " and its last delivery"},
		func(a *controller.Array, in *byName) (D, error) { return set(a).Get(in.Name) })

	onArray(s, operation{"PATCH " + one, http.StatusOK, "change-" + id, "Change a " + noun},
		func(a *controller.Array, in *changeDestinationRequest[S]) (D, error) {
			return set(a).Change(in.Name, in.Body)
		})

	onArray(s, operation{"POST " + one + "/test", http.StatusOK, "test-" + id, "Send a test message, and say how it went"},
		func(a *controller.Array, in *emptyByName) (notify.Delivery, error) {
			return set(a).Test(context.Background(), in.Name) // it has a time limit of its own
		})

	removal(s, operation{"DELETE " + one, http.StatusNoContent, "delete-" + id, "Remove a " + noun},
		func(a *controller.Array, in *byName) error { return set(a).Delete(in.Name) })
}
