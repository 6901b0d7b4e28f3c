package volumes

import (
	"fmt"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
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
const reservationRecords catalog.Records[reservationRecord] = "reservation"

type reservationRecord struct {
	Volume catalog.ID `json:"volume"`
	reserve.State
}

func (set *Set) loadReservations() error {
	return reservationRecords.Each(set.catalog, func(_ string, r reservationRecord) error {
		if set.byID[r.Volume] == nil {
			return catalog.ErrOrphan
		}
		set.fileReservation(set.byID[r.Volume], r.State)
		return nil
	})
}

func (set *Set) fileReservation(v *volume, s reserve.State) {
	set.registrants += len(s.Registrants) - len(v.reservation.Swap(&s).Registrants)
}

// saveReservation requires a change in hand.
func (set *Set) saveReservation(v *volume, s reserve.State) error {
	return set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		if len(s.Registrants) == 0 {
			reservationRecords.Remove(t, v.ID.Key())
		} else {
			reservationRecords.Put(t, v.ID.Key(), reservationRecord{v.ID, s})
		}
	}, func() { set.fileReservation(v, s) })
}

func (d *Device) Reservation() *reserve.State { return d.reservation.Load() }

func (d *Device) ChangeReservation(change func(reserve.State) (reserve.State, error)) error {
	set, v := d.set, d.volume
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	if !set.attachments.Has(v.ID) { // it may even have been purged
		return block.ErrGone
	}
	before := d.Reservation()
	after, err := change(*before)
	switch {
	case err != nil, after.Generation == before.Generation && after.Type == before.Type:
		return err
	case set.registrants+len(after.Registrants)-len(before.Registrants) > MaxRegistrations:
		return reserve.ErrTooMany
	}
	return set.saveReservation(v, after)
}

// Reservation describes a volume's persistent reservation.
func (set *Set) Reservation(volumeName string) (Reservation, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	v, err := set.find(volumeName)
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
func (set *Set) ClearReservation(volumeName string) error {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.find(volumeName)
	if err != nil {
		return err
	}
	return set.saveReservation(v, reserve.Wipe(*v.reservation.Load()))
}
