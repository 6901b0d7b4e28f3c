package loss

import (
	"iter"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const (
	// NamedInMessage is how many ranges, or objects, a message spells out.
	NamedInMessage = 3
	// maxPageRanges ends a page of losses early, to keep it within a few megabytes.
	maxPageRanges = 1 << 16
)

// Loss is the part of one volume, snapshot or cache that is lost.
type Loss struct {
	Kind    string `json:"kind" enum:"volume,snapshot,cache"`
	Name    string `json:"name" doc:"A snapshot's is volume@snapshot."`
	WWN     string `json:"wwn,omitempty" doc:"The volume's."`
	Deleted bool   `json:"deleted,omitempty" doc:"The volume is deleted, and not yet purged."`
	Extent
}

// Title names the object in a message.
func (l Loss) Title() string {
	if l.Deleted {
		return "deleted " + l.Kind + " " + l.Name
	}
	return l.Kind + " " + l.Name
}

// A Holder is an object that has a map.
type Holder struct {
	Loss // with no extent
	// Key is its place in the list.
	Key      string
	Contents engine.MapID
	Size     int64
}

// Share is what a map's loss means to its holder. Where a cache keeps things means nothing to its clients.
func (h Holder) Share(l engine.Loss) Loss {
	if h.Kind == "cache" {
		h.Extent = Extent{Bytes: min(l.Bytes, h.Size), Ranges: []ByteRange{}}
	} else {
		h.Extent = Within(l, h.Size)
	}
	return h.Loss
}

// A Source yields the losses of one kind of object, each with its holder's key.
type Source func(known engine.Losses) iter.Seq2[string, Loss]

// A List is what every kind of object has lost.
type List struct {
	engine  *engine.Engine
	sources []Source
}

// NewList keeps nothing: each call asks the engine and the sources afresh.
func NewList(e *engine.Engine, sources ...Source) *List { return &List{e, sources} }

// All yields every loss, with its key.
func (list *List) All(yield func(string, Loss) bool) {
	known := list.engine.Losses()
	if known.Maps() == 0 {
		return
	}
	for _, source := range list.sources {
		for key, l := range source(known) {
			if !yield(key, l) {
				return
			}
		}
	}
}

// List lists what cannot be read: volumes by name, each before its snapshots, and then caches.
func (list *List) List(at paging.Cursor) paging.Page[Loss] {
	var all paging.Index[Loss]
	for key, l := range list.All {
		all.Set(key, l)
	}
	page, ranges := paging.Of(&all, at, paging.Itself), 0
	for i, l := range page.Items {
		if ranges += len(l.Ranges); ranges >= maxPageRanges {
			at.Limit = i + 1
			return paging.Of(&all, at, paging.Itself)
		}
	}
	return page
}

// Bytes counts a block once for each object that has lost it.
func (list *List) Bytes() (total int64) {
	for _, l := range list.All {
		total = min(total+l.Bytes, 1<<62) // the objects' sizes may add up to more than a number holds
	}
	return total
}

// Pending reports whether damage has been found that the list does not have yet.
func (list *List) Pending() bool { return list.engine.Losses().Pending() }

// Alerts has none for what is on the list: those come from the objects' rooms, which know the remedies.
func (list *List) Alerts() []alert.Alert {
	if !list.Pending() {
		return nil
	}
	return []alert.Alert{alert.New("damage_pending", alert.Warning,
		"the array is finding out what damage beyond parity has cost: bring back any missing drive, and see basalt losses once this alert has gone")}
}
