package drives

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// Recovery is what can be done about an array that has refused to start.
type Recovery struct {
	Reason   string `json:"reason,omitempty" doc:"Why the array is not up. There is none if it is."`
	Ways     []Way  `json:"ways" nullable:"false" doc:"The likeliest first."`
	Obstacle string `json:"obstacle,omitempty" doc:"Why there is no way, if there is none."`
}

// A Way is one way to start such an array, and its price.
type Way struct {
	ID          string      `json:"id" doc:"It changes whenever the way does."`
	WrittenAt   time.Time   `json:"written_at,omitzero" doc:"When these drives last recorded the array's state, by the clock of the time."`
	Drives      []string    `json:"drives" nullable:"false" doc:"Those that it relies on."`
	Overwritten []string    `json:"overwritten_drives,omitempty" doc:"Earlier images, which are brought up to date."`
	LeftOut     []string    `json:"left_out_drives,omitempty" doc:"Those of another history, which are not touched."`
	Missing     []string    `json:"missing_drives,omitempty"`
	Volumes     []WayVolume `json:"volumes" nullable:"false" doc:"Those that the array would have, by name."`
	Discards    []string    `json:"discards" nullable:"false" doc:"What is given up, in sentences."`
	Undone      []loss.Loss `json:"undone,omitempty" doc:"Ranges that would go back to what they held earlier, as far as those are known."`

	Serials map[string]string `json:"serials,omitempty" doc:"The serial numbers of the drives that are present, by path."`
}

// Named puts the serial number before the path of each drive that is present.
func (w Way) Named(paths []string) (names []string) {
	for _, path := range paths {
		names = append(names, Drive{Path: path, SelfReport: SelfReport{Nameplate: Nameplate{Serial: w.Serials[path]}}}.Title())
	}
	return names
}

// WayVolume is a volume as a way has it.
type WayVolume struct {
	Name      string `json:"name"`
	SizeBytes int64  `json:"size_bytes"`
	Snapshots int    `json:"snapshot_count"`
	Deleted   bool   `json:"deleted,omitempty"`
}

// refusedOutage is an array that the engine would not open.
func refusedOutage(array string, err error) *Outage {
	o := &Outage{State: Failed, Array: array, refused: true, unknownWay: errors.Is(err, engine.ErrNoSuchWay)}
	advice := "run basalt recover to see whether it can start, and what that would discard"
	if short, ok := errors.AsType[*engine.MissingDrivesError](err); ok {
		o.Missing, advice = short.Missing, "bring the drives back, or run basalt recover to see what starting without them would discard"
	} else if errors.Is(err, engine.ErrInDoubt) {
		advice = "take away the drives that do not belong, or run basalt recover to choose"
	}
	o.Reason = fmt.Sprintf("%v; %s", err, advice)
	return o
}

// refusedMembers looks afresh, and returns the drives of the array if the engine refuses them. The caller holds mu.
func (rack *Rack) refusedMembers() (candidates, error) {
	found, err := rack.rescan()
	if o := rack.outage.Load(); err == nil && rack.members.Load() == nil && o.refused {
		return found.membersOf(o.Array), nil
	}
	return nil, err
}

// Recovery rehearses each way to start the array. It takes as long as a start does, and writes nothing.
func (rack *Rack) Recovery() (Recovery, error) {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	members, err := rack.refusedMembers()
	r := Recovery{Ways: []Way{}}
	if err != nil || rack.members.Load() != nil {
		return r, err
	}
	if r.Reason = rack.outage.Load().Reason; len(members) == 0 {
		if r.Obstacle = "nothing that could be discarded would mend that"; rack.outage.Load().State == Locked {
			r.Obstacle = "the array must be unlocked first"
		}
		return r, nil
	}
	ways, err := engine.Ways(members.drives(), rack.rehearsalOptions())
	if err != nil {
		r.Obstacle = shell.Printable(err.Error())
	}
	serials := map[string]string{}
	for _, m := range members {
		if serial := rack.reports.of(m.path).Serial; serial != "" {
			serials[m.path] = serial
		}
	}
	for _, w := range ways {
		if described, err := rack.describeWay(w); err != nil {
			r.Obstacle = err.Error()
		} else {
			described.Serials = serials
			r.Ways = append(r.Ways, described)
		}
	}
	return r, nil
}

// rehearsalOptions keep what only might happen out of the log.
func (rack *Rack) rehearsalOptions() engine.Options {
	options := rack.engineOptions()
	options.Log = nil
	return options
}

// Recover starts the array in the way that has the given id. The consent is for this one attempt.
func (rack *Rack) Recover(way string) error {
	if way == "" {
		return refusal.BadField("way", "give the id of a way")
	}
	rack.mu.Lock()
	defer rack.mu.Unlock()
	members, err := rack.refusedMembers()
	switch {
	case err != nil:
		return err
	case rack.members.Load() != nil:
		return refusal.New(refusal.Conflict, "the array is up, so there is nothing to recover")
	case len(members) == 0:
		return refusal.New(refusal.Conflict, "there is no way to start the array: %s", rack.outage.Load().Reason)
	case rack.guardsAny(members):
		return refusal.New(refusal.Conflict, "the array has a purge delay, and a recovery discards data; %s", liftAdvice)
	}
	o := rack.bringUp(rack.outage.Load().Array, members, way)
	switch {
	case o == nil:
		return nil
	case o.unknownWay:
		return refusal.New(refusal.Conflict, "%.80q is not one of the ways to start from the drives as they are now: list them again", way)
	}
	rack.tried = "" // the drives may have been written to
	return refusal.New(refusal.Unavailable, "the array did not start: %s", o.Reason)
}

func (rack *Rack) holdersIn(w *engine.Way) (map[engine.MapID]loss.Holder, error) {
	all, err := rack.owner.HoldersIn(w)
	byMap := map[engine.MapID]loss.Holder{}
	for _, h := range all {
		byMap[h.Contents] = h
	}
	return byMap, err
}

func (rack *Rack) describeWay(w *engine.Way) (Way, error) {
	d := Way{
		ID: w.ID, WrittenAt: w.Written.UTC().Truncate(time.Second), Drives: append([]string{}, w.Drives...), Overwritten: w.Behind,
		LeftOut: w.LeftOut, Missing: w.Missing, Volumes: []WayVolume{}, Discards: append([]string{}, w.Discards...),
	}
	holders, err := rack.holdersIn(w)
	if err != nil {
		return d, err
	}
	var inOrder paging.Index[loss.Holder]
	for _, h := range holders {
		inOrder.Set(h.Key, h)
	}
	for _, h := range inOrder.Scan {
		if h.Kind == "volume" {
			d.Volumes = append(d.Volumes, WayVolume{Name: h.Name, SizeBytes: h.Size, Deleted: h.Deleted})
		} else if last := len(d.Volumes) - 1; h.Kind == "snapshot" && last >= 0 && h.Deleted == d.Volumes[last].Deleted {
			d.Volumes[last].Snapshots++
		}
		if undone := h.Share(w.Undone[h.Contents]); undone.Bytes > 0 {
			d.Undone = append(d.Undone, undone)
		}
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(w.Undone)), func(m engine.MapID) bool { return holders[m].Kind == "" }) {
		d.Discards = append(d.Discards, "Volumes or caches that were made at the very end, and all that was written to them.")
	}
	return d, nil
}
