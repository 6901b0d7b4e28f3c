package engine

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"golang.org/x/sync/semaphore"

	"github.com/basalt-storage/basalt/datapath/census"
	"github.com/basalt-storage/basalt/datapath/collect"
	"github.com/basalt-storage/basalt/datapath/crew"
	"github.com/basalt-storage/basalt/datapath/crypt"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/history"
	"github.com/basalt-storage/basalt/datapath/journal"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/shelf"
	"github.com/basalt-storage/basalt/datapath/stripe"
	"github.com/basalt-storage/basalt/datapath/table"
)

// MissingDrivesError means that too few drives are present to read the array.
type MissingDrivesError struct {
	// Missing names each absent member by where it was last seen.
	Missing []string
	// Behind names the drives that are there, but may lack what they were given.
	Behind []string
}

func (e *MissingDrivesError) Error() string {
	if len(e.Behind) == 0 {
		return "too many drives are missing: " + strings.Join(e.Missing, ", ")
	}
	text := "too many drives are earlier images, or are here twice: " + strings.Join(e.Behind, ", ")
	if len(e.Missing) > 0 {
		text += "; and these are missing: " + strings.Join(e.Missing, ", ")
	}
	return text
}

var errTooFew = errors.New("too few drives")

func (e *Engine) missing() *MissingDrivesError {
	absent := ^e.shelf.Readable()
	return &MissingDrivesError{Missing: e.names(absent), Behind: e.names(e.shelf.Flaws().Behind &^ absent)}
}

func (e *Engine) names(slots shelf.Set) (names []string) {
	for _, m := range e.shelf.Members() {
		if slots.Has(m.Slot) {
			names = append(names, m.Name)
		}
	}
	return names
}

// A pile is the drives that an array is to be made of, with their labels.
type pile struct {
	drives []drive.Drive
	labels []history.Drive
	history.Choice
}

// sortOut refuses any drive that is not of the same array as the first. It leaves out those that are defaced, unless told otherwise.
func sortOut(drives []drive.Drive, withDefaced bool) (*pile, error) {
	p, formatted := &pile{}, false
	for _, d := range drives {
		l, err := label.Read(d)
		if err != nil {
			return nil, err
		}
		if l.Defaced && !withDefaced {
			continue
		} else if l.Defaced {
			l.Kind = Member
		}
		p.drives, p.labels = append(p.drives, d), append(p.labels, history.Drive{Label: l, Name: d.Name(), Size: d.Size()})
		if l.Kind == Newer || l.Array == (ArrayID{}) || l.Array != p.labels[0].Array {
			return nil, refusal(d, &l)
		}
		formatted = formatted || l.Kind == Member
	}
	if !formatted {
		return nil, errors.New("no drive holds an array")
	}
	p.Choice = history.Choose(p.labels)
	return p, nil
}

// recoverArray brings the array's last state into memory. It only reads.
func recoverArray(drives []drive.Drive, o Options) (*Engine, error) {
	if o.Way != "" {
		return recoverChosen(drives, o)
	}
	p, err := sortOut(drives, false)
	if err != nil {
		return nil, err
	}
	if !p.Plain {
		return nil, p.doubt()
	}
	return p.recover(p.Histories[0], o, nil)
}

// recovery is the reading of one history.
type recovery struct {
	*Engine
	// way, if set, takes note of what going on would discard. Otherwise any such thing is an error.
	way *Way
}

// concede goes on at a price, or fails for the given reason.
func (r recovery) concede(reason error, price string, args ...any) error {
	if r.way == nil {
		return reason
	}
	r.way.Discards = append(r.way.Discards, fmt.Sprintf(price, args...))
	return nil
}

func (p *pile) recover(h *history.History, o Options, way *Way) (_ *Engine, err error) {
	secrets, err := p.unlock(&h.Head, o.Keys)
	if err != nil {
		return nil, err
	}
	r := recovery{newEngine(&h.Head, o), way}
	if r.secrets = secrets; secrets != nil {
		r.key.Store(secrets.Key)
	}
	if err = r.attach(p, h); err == nil {
		r.held.Store(o.KeepFormat && p.isFormat1(h))
		err = r.loadAndReplay(o)
	}
	if err == nil {
		r.published.Store(new(r.superblock))
		r.resize()
		return r.Engine, nil
	}
	r.shelf.Close()
	if missing := r.missing(); errors.Is(err, errTooFew) {
		return nil, missing
	} else if len(missing.Missing) > 0 {
		return nil, fmt.Errorf("%w (missing: %s)", err, strings.Join(missing.Missing, ", "))
	}
	return nil, err
}

func (p *pile) isFormat1(h *history.History) bool {
	for _, i := range h.Seats {
		if p.labels[i].Version > 1 {
			return false
		}
	}
	return true
}

func newEngine(head *label.Superblock, o Options) *Engine {
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	e := &Engine{
		id: head.Array, log: log, memory: cmp.Or(o.Memory, defaultMemory), superblock: *head,
		shelf: shelf.New(head.Layout, cmp.Or(o.HangTimeout, defaultHangTimeout), log),
		maps:  map[MapID]*Map{}, catalog: catalog{values: map[string][]byte{}},
		halted: ErrReadOnly,
		latest: nothingToCommit, checkpointDue: make(signal, 1), reductionDue: make(signal, 1),
		mode: mode.NewSwitch(), load: crew.NewLoad(), fetches: semaphore.NewWeighted(maxFetches),
	}
	e.progress.L, e.labels.Shelf = &e.mu, e.shelf
	if e.pipeline.due = make(signal, 1); !o.OverlapAtOnce {
		e.pipeline.overlap = overlapChanges()
	}
	e.open = e.newCommit(journal.Position{}, nil)
	e.accounts.last.Store(&storedCensus{Result: &census.Result{}})
	e.isHalted.Store(true)
	e.forsaken.Store(uint64(head.Forsaken))
	e.guarded.Store(head.Guarded)
	return e
}

// attach puts each drive in its slot.
func (r recovery) attach(p *pile, h *history.History) error {
	for _, m := range r.superblock.Members {
		r.shelf.Enrol(m)
		i, present := h.Seats[m.Slot]
		if !present {
			continue
		}
		fitted, err := r.fit(m, p.drives[i], &p.labels[i].Label)
		if err != nil {
			r.log.Error("a drive is left out", "cause", err)
			delete(h.Seats, m.Slot)
			continue
		} else if fitted.trust == crypt.BothDamaged {
			h.Behind |= m.Slot.Only()
		}
		if !r.superblock.Current.Has(m.Slot) {
			r.log.Info("a stale drive is back", "drive", p.drives[i].Name())
		}
		if p.labels[i].Defaced {
			r.way.Discards = append(r.way.Discards, fmt.Sprintf("Whatever else has been put on %s. Its first sector is not Basalt's, "+
				"which is either damage or the work of another owner.", p.drives[i].Name()))
		}
		if err := r.seat(m.Slot, fitted, &p.labels[i].Label, h.Behind.Has(m.Slot)); err != nil {
			return err
		}
	}
	for _, i := range h.LeftOut {
		// An exact copy is no rival now, and must not become one as the array moves on.
		if at := p.labels[i].Lineage.Position(); r.way != nil || at == r.superblock.Lineage.Position() {
			r.superblock.PassOver(at)
		}
	}
	if h.Quorate() {
		return nil
	}
	return r.concede(errTooFew, "Whatever was written only to %s. Writes that hosts were told are safe may be among it.", strings.Join(r.names(h.Absent()), ", "))
}

func (r recovery) loadAndReplay(o Options) error {
	forsaken := r.forsaken.Load()
	if r.way != nil { // for now, so that the tables can be read as far as they go
		r.forsaken.Store(uint64(r.enrolled() &^ r.whole()))
	}
	err := r.loadCheckpoint(o)
	if err == nil {
		err = r.replay()
	}
	if err != nil {
		return err
	}
	all := r.forsaken.Swap(forsaken)
	if r.readable() {
		// New stripes may lie on those alone. They hold nothing that is needed, so nothing is given up with them.
		if behind := r.shelf.Readable() &^ r.whole(); behind.Len() > r.shelf.Parity {
			r.forsaken.Or(uint64(behind))
		}
		return nil
	}
	defer r.forsaken.Store(all)
	r.collector.Suspect()
	return r.concede(errTooFew, "Up to %d MiB of the %d MiB that are stored, which parity cannot make up for. That may include pages of maps, "+
		"each of which costs all the blocks beneath it. The array lists the loss by volume once it has started, and may get it back if a missing drive returns soon.",
		min(r.heap.Totals().Bytes, r.stripes.Unreadable(r.whole(), shelf.Set(forsaken)))>>20+1, r.heap.Totals().Bytes>>20+1)
}

// loadCheckpoint goes bottom layer first.
func (r recovery) loadCheckpoint(o Options) error {
	checkpoint, err := r.secrets.checkpointOf(&r.superblock)
	if err == nil {
		r.saved.roots, err = decodeRoots(checkpoint, r.superblock.CheckpointVersion)
	}
	if err != nil {
		return err
	}
	// Drives that failed earlier count too, until their data has been rebuilt.
	if err := r.loadTables(); err != nil && r.way == nil && (r.enrolled()&^r.whole()).Len() > r.shelf.Parity {
		return errTooFew
	} else if err != nil {
		return err
	}
	if !r.readable() {
		return errTooFew
	}
	r.shelf.Plan(r.saved.planned)
	if r.assemble(o); r.saved.troubled {
		r.collector.Suspect()
	}
	maps, catalog := r.tables.maps.Bytes(), r.tables.catalog.Bytes()
	if r.superblock.CheckpointVersion == 1 {
		if maps, err = r.forest.LoadBlob(r.saved.mapsTree); err == nil {
			catalog, err = r.forest.LoadBlob(r.saved.catalogTree)
		}
		r.tables.catalog.Replace(catalog)
	}
	err = cmp.Or(err, r.decodeMaps(maps), r.catalog.decode(catalog))
	r.saved.catalogRevision = r.catalog.revision
	r.collector.NoteTurnover(collect.Turnover{References: r.saved.references})
	return err
}

func (r recovery) loadTables() (err error) {
	r.pages = table.NewPages(r.shelf, r.memory/tableCachePart)
	r.pages.Verdict = r.verdict
	t := &r.tables
	if t.containers, err = table.Load(r.pages, 0, r.saved.containers); err != nil {
		return fmt.Errorf("the container table: %w", err)
	}
	if t.segments, err = table.Load(r.pages, 1, r.saved.segments); err != nil {
		return fmt.Errorf("the segment table: %w", err)
	}
	if t.maps, err = table.LoadBlob(r.pages, 2, r.saved.maps); err != nil {
		return fmt.Errorf("the list of maps: %w", err)
	}
	if t.catalog, err = table.LoadBlob(r.pages, 3, r.saved.catalog); err != nil {
		return fmt.Errorf("the catalog: %w", err)
	}
	if err = r.pages.Claim(t.all()...); err != nil {
		return err
	}
	if r.stripes, err = stripe.Open(r.shelf, t.segments, r.memory/readScratchPart); err != nil {
		return err
	}
	if lost := t.containers.Losses() + t.segments.Losses(); lost > 0 {
		r.saved.troubled = true
		return r.concede(fmt.Errorf("%w: no copy can be read of %d pages that say where data lies", ErrDamaged, lost),
			"The data that %d unreadable pages of the tables lead to. The array lists it by volume once it has started.", lost)
	}
	return nil
}
