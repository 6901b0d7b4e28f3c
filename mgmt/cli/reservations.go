package cli

import (
	"fmt"
	"net/http"

	"github.com/basalt-storage/basalt/controller/volumes"
)

var registrantTable = table[volumes.Registrant]{
	header: []string{"KEY", "HOLDER", "PORT"},
	row:    func(r volumes.Registrant) []string { return []string{r.Key, fmt.Sprint(r.Holder), r.Port} },
	empty:  "No registrations.",
}

type volumeReservation struct {
	volumeName
	Clear bool `help:"Remove it and every registration. Hosts that were fenced off can write again."`
}

func (c volumeReservation) Run(s *Session) error {
	path := c.path() + "/reservation"
	if c.Clear {
		return s.destroy(path, "Let hosts that were fenced off write to %s again?", "Cleared the reservation of volume %s.", c.Volume)
	}
	return show(s, http.MethodGet, path, nil, func(s *Session, r volumes.Reservation) {
		s.say("Reservation: %s", r.Type)
		registrantTable.print(s, r.Registrants...)
	})
}
