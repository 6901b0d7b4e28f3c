package engine

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/blockmap"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/history"
)

var (
	// ErrInDoubt means that the drives hold more than one history of the array.
	ErrInDoubt = errors.New("the drives hold different histories of the array")
	// ErrNoSuchWay means that Options.Way is none of the Ways that the drives now offer.
	ErrNoSuchWay = errors.New("that is not one of the ways to start from these drives")
)

// maxUndone bounds the ranges that a Way lists for one map.
const maxUndone = 1024

// A Way is how the owner may start an array that has refused: which history to follow, and what that discards.
type Way struct {
	// ID covers all that the Way says, so that consent holds only for what was shown.
	ID string
	// Written is when the history took its last checkpoint, by the clock of the time. It is zero for format 1.
	Written time.Time
	// Drives are relied on. Behind drives are overwritten to match them, and those LeftOut are not touched.
	Drives, Behind, Missing, LeftOut []string
	// Discards says in sentences what is given up.
	Discards []string
	// Undone are the changes that can be read in the journal, and are given up all the same.
	Undone map[MapID]Loss

	undone  map[MapID]*collect.Loss
	catalog map[string][]byte
}

// Scan is Engine.Scan for the catalog that the array would have.
func (w *Way) Scan(prefix string) iter.Seq2[string, []byte] {
	return inOrder(withPrefix(w.catalog, prefix))
}

// Ways lists the ways to start from the drives, the likeliest first. It never writes.
// If there is none, the error says what is wanting.
func Ways(drives []drive.Drive, o Options) (ways []*Way, err error) {
	err = exploreAll(drives, o, func(_ *Engine, w *Way) bool {
		if !slices.ContainsFunc(ways, func(known *Way) bool { return known.ID == w.ID }) {
			ways = append(ways, w)
		}
		return false
	})
	if len(ways) == 0 {
		return nil, errors.Join(errors.New("there is no way to start from these drives"), err)
	}
	return ways, nil
}

func recoverChosen(drives []drive.Drive, o Options) (chosen *Engine, _ error) {
	_ = exploreAll(drives, o, func(e *Engine, w *Way) bool { // what is wrong with the other ways does not matter
		if w.ID == o.Way {
			e.log.Warn("starting in the way that the owner has chosen", "drives", w.Drives, "left_out", w.LeftOut, "discards", w.Discards)
			chosen = e
		}
		return chosen != nil
	})
	if chosen == nil {
		return nil, ErrNoSuchWay
	}
	return chosen, nil
}

// exploreAll recovers each history until keep takes one, and returns why the others could not be.
func exploreAll(drives []drive.Drive, o Options, keep func(*Engine, *Way) bool) (failures error) {
	for _, withDefaced := range []bool{true, false} {
		p, err := sortOut(drives, withDefaced)
		if err != nil {
			return errors.Join(failures, err)
		}
		for _, h := range p.Histories {
			e, way, err := p.explore(h, o)
			if failures = errors.Join(failures, err); err != nil {
				continue
			}
			if keep(e, way) {
				return nil
			}
			e.shelf.Close()
		}
		if !slices.ContainsFunc(p.labels, func(l history.Drive) bool { return l.Defaced }) {
			break
		}
	}
	return failures
}

// explore recovers one history at any price.
func (p *pile) explore(h *history.History, o Options) (*Engine, *Way, error) {
	w := &Way{Written: h.Head.Written, LeftOut: p.namesOf(h.LeftOut), undone: map[MapID]*collect.Loss{}, Undone: map[MapID]Loss{}}
	e, err := p.recover(h, o, w)
	if err != nil {
		return nil, nil, err
	}
	missing := e.missing()
	w.Drives, w.Behind, w.Missing = e.names(e.shelf.Readable()&^h.Behind), missing.Behind, missing.Missing
	if len(w.LeftOut) > 0 {
		w.Discards = append(w.Discards, fmt.Sprintf("Whatever only %s hold. Those drives are left as they are.", strings.Join(w.LeftOut, ", ")))
	}
	if len(w.Behind) > 0 {
		w.Discards = append(w.Discards, fmt.Sprintf("The earlier state on %s. Those drives are overwritten.", strings.Join(w.Behind, ", ")))
	}
	for id, loss := range w.undone {
		if m := e.maps[id]; m != nil && m.owner == Itself {
			continue
		}
		loss.Widened = loss.Ranges.Tidy(maxUndone) || loss.Widened
		for _, r := range loss.Ranges {
			loss.Blocks += int64(r.To - r.From)
		}
		w.Undone[id] = lossInBytes(*loss)
	}
	w.catalog = maps.Clone(e.catalog.values)
	digest := sha256.Sum256(fmt.Append(nil, h.Head.Lineage.Position(), h.Head.Epoch, e.superblock.JournalEnd, w.Drives, w.Missing, w.Discards, w.Undone))
	w.ID = hex.EncodeToString(digest[:6])
	return e, w, nil
}

// undo takes note of what the records of a commit would have changed.
func (w *Way) undo(records []byte) {
	for d := (&base.Decoder{Rest: records}); len(d.Rest) > 0; {
		c, ok := decodeChange(d)
		if !ok {
			return
		}
		if c.blocks.from == c.blocks.to {
			continue
		}
		if w.undone[c.target] == nil {
			w.undone[c.target] = &collect.Loss{}
		}
		loss := w.undone[c.target]
		if loss.Ranges.Add(blockmap.Range{From: c.blocks.from, To: c.blocks.to}); len(loss.Ranges) > 2*maxUndone {
			loss.Widened = loss.Ranges.Tidy(maxUndone) || loss.Widened
		}
	}
}

func (p *pile) namesOf(drives []int) (names []string) {
	for _, i := range drives {
		names = append(names, p.drives[i].Name())
	}
	slices.Sort(names)
	return names
}

// doubt names the drives by the state that they hold.
func (p *pile) doubt() error {
	var groups []string
	placed := map[int]bool{}
	describe := func(drives []int) {
		if drives = slices.DeleteFunc(drives, func(i int) bool { return placed[i] }); len(drives) > 0 {
			groups = append(groups, strings.Join(p.namesOf(drives), ", "))
		}
		for _, i := range drives {
			placed[i] = true
		}
	}
	for _, h := range p.Histories {
		var sound []int
		for slot, i := range h.Seats {
			if !h.Behind.Has(slot) {
				sound = append(sound, i)
			}
		}
		describe(sound)
	}
	rest := make([]int, len(p.drives))
	for i := range rest {
		rest[i] = i
	}
	describe(rest)
	return fmt.Errorf("%w: one on %s", ErrInDoubt, strings.Join(groups, "; another on "))
}
