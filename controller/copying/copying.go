// Package copying is what the two sides of a copy agree on: how a snapshot is known elsewhere, and the steps by which it gets there.
//
// A sender calls Begin for each snapshot of a group, runs a [delta.Copier] into each sink, and then calls Publish.
// It can stop anywhere and start again from Begin. Snapshots and volumes go by their UIDs, so either side may rename them.
// An error that is a refusal of cause Invalid, NotFound or Conflict needs a person. Any other may pass.
package copying

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/delta"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// MaxGroup snapshots are published in one transaction.
	MaxGroup = 256
	// MaxKin bounds each of an offer's lists.
	MaxKin = 32
	// MaxKeep is the most that a schedule has a remote keep of one volume.
	MaxKeep = 1024
)

// A Snapshot is the same on every array that has it, but for its names.
type Snapshot struct {
	UID catalog.UID `json:"uid"`
	// Family is shared by a volume and its replicas.
	Family       catalog.UID `json:"family"`
	Volume       string      `json:"volume"`
	Name         string      `json:"name"`
	SizeBytes    int64       `json:"size_bytes"`
	WrittenBytes int64       `json:"written_bytes"`
	CreatedAt    time.Time   `json:"created_at"`
}

// Title is "volume@snapshot".
func (s *Snapshot) Title() string { return s.Volume + "@" + s.Name }

// Check refuses what no array could have.
func (s *Snapshot) Check() error {
	if s.UID.IsZero() || s.Family.IsZero() || s.SizeBytes < engine.BlockSize || s.SizeBytes > engine.MaxMapSize || s.SizeBytes%engine.SectorSize != 0 ||
		s.CreatedAt.UTC().Year() < 1 || s.CreatedAt.UTC().Year() > 9999 {
		return refusal.New(refusal.Invalid, "the snapshot lacks an id, or has an impossible size or date")
	}
	return cmp.Or(catalog.CheckName(s.Volume), catalog.CheckName(s.Name))
}

// An Offer is a snapshot, and those of the sender's that could be its base, the nearest first.
type Offer struct {
	Snapshot
	Older []catalog.UID `json:"older"`
	Newer []catalog.UID `json:"newer"`
	// Group is the UID of the first of the snapshots that are to appear together.
	Group catalog.UID `json:"group"`
}

// Check refuses what no array could have sent.
func (o *Offer) Check() error {
	if max(len(o.Older), len(o.Newer)) > MaxKin {
		return refusal.New(refusal.Invalid, "an offer names at most %d older snapshots, and as many newer", MaxKin)
	}
	return o.Snapshot.Check()
}

// Knows reports whether the sender has a snapshot.
func (o *Offer) Knows(uid catalog.UID) bool {
	return uid == o.UID || slices.Contains(o.Older, uid) || slices.Contains(o.Newer, uid)
}

// ErrBusy asks a sender to have fewer requests under way.
var ErrBusy = errors.New("the remote has too many requests under way")

// A Reception says what is wanted of a snapshot: the difference from Base, which is zero for none, from a block on.
type Reception struct {
	Base catalog.UID `json:"base"`
	From int64       `json:"from"`
	// Session names the sink for as long as nothing that it has taken can have been lost. It is zero if the snapshot is there already.
	Session catalog.UID `json:"session"`
}

// A Delivery is snapshots that are to appear together.
type Delivery struct {
	Offers []Offer `json:"offers"`
	// Origin names the schedule that took them, of whose snapshots each volume is to keep so many. It is zero for none.
	Origin catalog.UID `json:"origin"`
	Keep   int         `json:"keep"`
}

// A Store is an array that keeps copies. A bucket takes the same steps.
type Store interface {
	Begin(context.Context, Offer) (Reception, error)
	Sink(session catalog.UID) delta.Sink
	// Publish reports for each snapshot whether it is now its volume's latest there, and so the base to keep.
	Publish(context.Context, Delivery) (latest []bool, err error)
	// Abandon drops what has arrived of a snapshot that will not be published.
	Abandon(ctx context.Context, snapshot catalog.UID) error

	// List lists some of the snapshots that can be fetched, by their UIDs, and none once there are no more.
	List(ctx context.Context, after catalog.UID) ([]Snapshot, error)
	Source(snapshot catalog.UID) delta.Source
}

// NeedsAPerson reports whether trying again would be in vain.
func NeedsAPerson(err error) bool {
	if r, refused := errors.AsType[*refusal.Error](err); refused {
		return r.Cause == refusal.Invalid || r.Cause == refusal.NotFound || r.Cause == refusal.Conflict
	}
	return errors.Is(err, delta.ErrMalformed) || errors.Is(err, engine.ErrDamaged)
}

// A Standing order is a schedule's wish to have its snapshots sent.
type Standing struct {
	Schedule, Remote catalog.ID
	Name             string
	Volumes          []catalog.ID
	Every            time.Duration
	Keep             int
	Paused           bool
}
