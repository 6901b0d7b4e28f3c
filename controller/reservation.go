package controller

import (
	"fmt"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/controller/reserve"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Reservation describes how hosts have fenced a volume.
type Reservation struct {
	Type        string       `json:"type" doc:"none, or the type of the persistent reservation."`
	Registrants []Registrant `json:"registrants" nullable:"false"`
}

// Registrant describes one path that has registered a key.
type Registrant struct {
	Port   string `json:"port" doc:"The initiator's name and ISID."`
	Key    string `json:"key" doc:"In hexadecimal."`
	Holder bool   `json:"holder"`
}

// A volume has a record only while it has registrants.
const reservationRecords Records[reservationRecord] = "reservation"

type reservationRecord struct {
	Volume id `json:"volume"`
	reserve.State
}

func (a *Array) loadReservations(volumes map[id]*volume) error {
	return reservationRecords.Each(a, func(_ string, r reservationRecord) error {
		if volumes[r.Volume] == nil {
			return errOrphan
		}
		a.fileReservation(volumes[r.Volume], r.State)
		return nil
	})
}

func (a *Array) fileReservation(v *volume, s reserve.State) {
	a.registrants += len(s.Registrants) - len(v.reservation.Swap(&s).Registrants)
}

// saveReservation runs with changing held.
func (a *Array) saveReservation(v *volume, s reserve.State) error {
	return a.commit(func(t *engine.Txn) {
		if len(s.Registrants) == 0 {
			reservationRecords.delete(t, v.ID.key())
		} else {
			reservationRecords.put(t, v.ID.key(), reservationRecord{v.ID, s})
		}
	}, func() { a.fileReservation(v, s) })
}

func (d *device) Reservation() *reserve.State { return d.reservation.Load() }

func (d *device) ChangeReservation(change func(reserve.State) (reserve.State, error)) error {
	a, v := d.array, d.volume
	a.changing.Lock()
	defer a.changing.Unlock()
	if v.attachments.Len() == 0 { // it may even have been purged
		return block.ErrGone
	}
	before := d.Reservation()
	after, err := change(*before)
	switch {
	case err != nil, after.Generation == before.Generation && after.Type == before.Type:
		return err
	case a.registrants+len(after.Registrants)-len(before.Registrants) > MaxRegistrations:
		return reserve.ErrTooMany
	}
	return a.saveReservation(v, after)
}

// Reservation describes a volume's persistent reservation.
func (a *Array) Reservation(volumeName string) (Reservation, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	v, err := a.findVolume(volumeName)
	if err != nil {
		return Reservation{}, err
	}
	s := v.reservation.Load()
	d := Reservation{Type: s.Type.String(), Registrants: []Registrant{}}
	for _, r := range s.Registrants {
		d.Registrants = append(d.Registrants, Registrant{r.Port, fmt.Sprintf("%#x", r.Key), s.Holds(r.Port)})
	}
	return d, nil
}

// ClearReservation removes a volume's reservation and registrations, as for a cluster that is gone.
func (a *Array) ClearReservation(volumeName string) error {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, err := a.findVolume(volumeName)
	if err != nil {
		return err
	}
	return a.saveReservation(v, reserve.Wipe(*v.reservation.Load()))
}
