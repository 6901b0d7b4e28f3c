package notify

import (
	"cmp"
	"context"
	"reflect"
	"sync"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// MaxDestinations is for each kind.
const MaxDestinations = 8

// A header is what the record of every kind of destination starts with.
type header struct {
	ID          catalog.ID `json:"id"`
	Name        string     `json:"name"`
	MinSeverity string     `json:"min_severity"`
}

func (h header) heading() header { return h }

// wants is for alerts, and for events that are no routine.
func (h header) wants(severity string) bool {
	return severity == alert.Critical || severity == h.MinSeverity
}

// edited leaves what is empty as it is.
func (h header) edited(id catalog.ID, name, minSeverity string) (header, error) {
	h = header{id, cmp.Or(name, h.Name), cmp.Or(minSeverity, h.MinSeverity, alert.Warning)}
	if h.MinSeverity != alert.Warning && h.MinSeverity != alert.Critical {
		return h, refusal.BadField("min_severity", "the severity is %q or %q", alert.Warning, alert.Critical)
	}
	return h, catalog.CheckName(h.Name)
}

// A record is one destination as the catalog has it. S specifies one of its kind, and D describes one.
type record[S, D any] interface {
	receiver
	// with returns the record as a spec would leave it, or a refusal. A new one is made from the zero value.
	with(id catalog.ID, spec S) (record[S, D], error)
	describe(Progress) D
}

type destination[S, D any] struct {
	record record[S, D]
	outbox *outbox
}

func (d destination[S, D]) describe() D { return d.record.describe(d.outbox.progress()) }

// A Set is the destinations of one kind.
type Set[S, D any] struct {
	courier *courier
	noun    string
	blank   record[S, D]
	put     func(*engine.Txn, record[S, D])
	remove  func(t *engine.Txn, key string)

	// editing is held from a notice until its change is made. The catalog's turn is not, so a slow server holds up no other room.
	editing sync.Mutex

	mu    sync.RWMutex
	named paging.Index[destination[S, D]]
}

func load[S, D any, R record[S, D]](c *courier, records catalog.Records[R], noun string) (*Set[S, D], error) {
	var blank R
	s := &Set[S, D]{courier: c, noun: noun, blank: blank, remove: records.Remove}
	s.put = func(t *engine.Txn, r record[S, D]) { records.Put(t, r.heading().ID.Key(), r.(R)) }
	return s, records.Each(c.catalog, func(_ string, r R) error {
		s.named.Set(r.heading().Name, s.newDestination(r))
		return nil
	})
}

func (s *Set[S, D]) newDestination(r record[S, D]) destination[S, D] {
	return destination[S, D]{r, &outbox{courier: s.courier, to: r, title: s.noun + " " + r.heading().Name, told: map[string]alert.Alert{}}}
}

func (s *Set[S, D]) outboxes() (all []*outbox) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, d := range s.named.Scan {
		all = append(all, d.outbox)
	}
	return all
}

func (s *Set[S, D]) find(name string) (destination[S, D], error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	d, ok := s.named.Get(name)
	if !ok {
		return d, refusal.New(refusal.NotFound, "there is no %s %.80q", s.noun, name)
	}
	return d, nil
}

// List lists them by name.
func (s *Set[S, D]) List(at paging.Cursor) paging.Page[D] {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return paging.Of(&s.named, at, destination[S, D].describe)
}

// Get describes one.
func (s *Set[S, D]) Get(name string) (none D, _ error) {
	d, err := s.find(name)
	if err != nil {
		return none, err
	}
	return d.describe(), nil
}

// Create adds one, which is then told of the present alerts too.
func (s *Set[S, D]) Create(spec S) (none D, _ error) {
	s.courier.catalog.BeginChange()
	defer s.courier.catalog.EndChange()
	if s.named.Len() >= MaxDestinations {
		return none, refusal.New(refusal.Conflict, "the limit of %d %ss is reached", MaxDestinations, s.noun)
	}
	r, err := s.blank.with(s.courier.catalog.NewID(), spec)
	if err != nil {
		return none, err
	}
	return s.save(r, "")
}

// Change changes one, after a notice to where it pointed before. It is told of the present alerts again.
func (s *Set[S, D]) Change(name string, spec S) (none D, _ error) {
	s.editing.Lock()
	defer s.editing.Unlock()
	d, err := s.find(name)
	if err != nil {
		return none, err
	}
	r, err := d.record.with(d.record.heading().ID, spec)
	if err == nil {
		err = s.checkName(r.heading())
	}
	if err == nil && !reflect.DeepEqual(r, d.record) {
		err = d.outbox.giveNotice(changed, "may get fewer messages or none")
	}
	if err != nil {
		return none, err
	}
	s.courier.catalog.BeginChange()
	defer s.courier.catalog.EndChange()
	return s.save(r, name)
}

func (s *Set[S, D]) checkName(h header) error {
	if other, err := s.find(h.Name); err == nil && other.record.heading().ID != h.ID {
		return refusal.Clash("name", "there is already a %s %q", s.noun, h.Name)
	}
	return nil
}

// save makes a new destination, so that a delivery under way can read the record of the one that it replaces.
func (s *Set[S, D]) save(r record[S, D], replaced string) (none D, _ error) {
	if err := s.checkName(r.heading()); err != nil {
		return none, err
	}
	d := s.newDestination(r)
	err := s.courier.catalog.Commit(&s.mu, func(t *engine.Txn) { s.put(t, r) }, func() {
		if old, existed := s.named.Delete(replaced); existed {
			d.outbox.inherit(old.outbox.retire())
		}
		s.named.Set(r.heading().Name, d)
	})
	return d.describe(), err
}

// Delete removes one after a notice to it, and forgets what had not been delivered.
func (s *Set[S, D]) Delete(name string) error {
	s.editing.Lock()
	defer s.editing.Unlock()
	d, err := s.find(name)
	if err == nil {
		err = d.outbox.giveNotice(deleted, "will get no more messages")
	}
	if err != nil {
		return err
	}
	s.courier.catalog.BeginChange()
	defer s.courier.catalog.EndChange()
	return s.courier.catalog.Commit(&s.mu, func(t *engine.Txn) { s.remove(t, d.record.heading().ID.Key()) }, func() {
		s.named.Delete(name)
		d.outbox.retire()
	})
}

// Test sends a test message, once, and waits to see how it goes.
func (s *Set[S, D]) Test(ctx context.Context, name string) (Delivery, error) {
	d, err := s.find(name)
	if err != nil {
		return Delivery{}, err
	}
	result, _ := d.outbox.deliver(ctx, []message{s.courier.newMessage(tested, "this is a test of "+d.outbox.title, nil)}) // it has the error
	return result, nil
}
