package bucket

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/datapath/delta"
)

// MaxLayers bounds those of one volume, whatever their states.
const MaxLayers = 4096

type state string

const (
	// A layer that is writing has its packs up to some block. One that is written has them all, and waits for its group.
	writing state = "writing"
	written state = "written"
	listed  state = "listed"
	// A hidden layer's snapshot has been deleted, but others may be built on it.
	hidden state = "hidden"
	// A doomed layer stays in the ledger until its packs have gone.
	doomed state = "doomed"
)

// A layer is the difference between a snapshot and its parent. Parents go by their snapshots, so one layer can take another's place.
type layer struct {
	ID       catalog.UID      `json:"id"`
	State    state            `json:"state"`
	Snapshot copying.Snapshot `json:"snapshot"`
	Parent   catalog.UID      `json:"parent,omitzero"`
	// Merging is set while it is being made from other layers.
	Merging bool `json:"merging,omitempty"`
	Packs   int  `json:"packs,omitempty"`
	pack.Tally
	// Writer is the array that is sending it. Noticed has the age at which each other array saw it unfinished, since it last got anywhere.
	Writer  string               `json:"writer,omitempty"`
	Noticed map[string]clock.Age `json:"noticed,omitempty"`
	// Origin names the schedule that took it.
	Origin  catalog.UID `json:"origin,omitzero"`
	Deleted *deletion   `json:"deleted,omitempty"`
	Damaged bool        `json:"damaged,omitempty"`
}

// A deletion waits for the purge delay of the array that asked for it, by that array's age.
type deletion struct {
	By    string        `json:"by"`
	Age   clock.Age     `json:"age"`
	Delay time.Duration `json:"delay"`
}

func (l *layer) isKept() bool    { return l.State == listed || l.State == hidden }
func (l *layer) isPending() bool { return l.State == writing || l.State == written }
func (l *layer) blocks() int64   { return delta.Blocks(l.Snapshot.SizeBytes) }

// A ledger has one volume's layers. Those that are kept are in the order of their arrival, one for each snapshot.
type ledger struct {
	// Generation rises with each change.
	Generation int64    `json:"generation"`
	Layers     []*layer `json:"layers"`
}

func decodeLedger(plain []byte) (*ledger, error) {
	g := new(ledger)
	if json.Unmarshal(plain, g) != nil || len(g.Layers) > MaxLayers {
		return nil, pack.ErrDamaged
	}
	for _, l := range g.Layers {
		if l == nil || l.Snapshot.Check() != nil || l.Packs < 0 || l.Stored < 0 || l.Stored > l.Changed || l.Changed > l.blocks() {
			return nil, pack.ErrDamaged
		}
	}
	return g, nil
}

func (g *ledger) find(wanted func(*layer) bool) *layer {
	if i := slices.IndexFunc(g.Layers, wanted); i >= 0 {
		return g.Layers[i]
	}
	return nil
}

func (g *ledger) byID(id catalog.UID) *layer {
	return g.find(func(l *layer) bool { return l.ID == id })
}

func (g *ledger) kept(snapshot catalog.UID) *layer {
	return g.find(func(l *layer) bool { return l.isKept() && l.Snapshot.UID == snapshot })
}

// arriving returns the layer that a send is making.
func (g *ledger) arriving(snapshot catalog.UID) *layer {
	return g.find(func(l *layer) bool { return l.isPending() && !l.Merging && l.Snapshot.UID == snapshot })
}

// chain returns the layers from a snapshot back to just after an ancestor, which is zero for all. It is nil if there is no such way.
func (g *ledger) chain(snapshot, ancestor catalog.UID) (chain []*layer) {
	for snapshot != ancestor {
		l := g.kept(snapshot)
		if l == nil || len(chain) == len(g.Layers) {
			return nil
		}
		chain, snapshot = append(chain, l), l.Parent
	}
	return chain
}

// isSound reports whether a snapshot can be restored, as far as is known.
func (g *ledger) isSound(snapshot catalog.UID) bool {
	return g.sound()[snapshot]
}

func (g *ledger) sound() map[catalog.UID]bool {
	built := map[catalog.UID][]catalog.UID{}
	for _, l := range g.Layers {
		if l.isKept() && !l.Damaged {
			built[l.Parent] = append(built[l.Parent], l.Snapshot.UID)
		}
	}
	sound := map[catalog.UID]bool{}
	for todo := built[catalog.UID{}]; len(todo) > 0; todo = todo[1:] {
		if !sound[todo[0]] {
			sound[todo[0]], todo = true, append(todo, built[todo[0]]...)
		}
	}
	return sound
}

// children counts the layers that are built on each snapshot, finished or not.
func (g *ledger) children() map[catalog.UID]int {
	counts := map[catalog.UID]int{}
	for _, l := range g.Layers {
		if l.State != doomed {
			counts[l.Parent]++
		}
	}
	return counts
}

// install makes a written layer its snapshot's, in the place of any other.
func (g *ledger) install(l *layer) {
	g.Layers = slices.DeleteFunc(g.Layers, func(other *layer) bool { return other == l })
	old := g.kept(l.Snapshot.UID)
	if l.State, l.Merging, l.Writer, l.Noticed = listed, false, "", nil; old != nil {
		l.State, l.Snapshot, l.Origin, l.Deleted = old.State, old.Snapshot, old.Origin, old.Deleted
		old.State, g.Layers[slices.Index(g.Layers, old)] = doomed, l
		l = old
	}
	g.Layers = append(g.Layers, l)
}
