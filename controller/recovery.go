package controller

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"time"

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
	Undone      []Loss      `json:"undone,omitempty" doc:"Ranges that would go back to what they held earlier, as far as those are known."`
}

// WayVolume is a volume as a way has it.
type WayVolume struct {
	Name      string `json:"name"`
	SizeBytes int64  `json:"size_bytes"`
	Snapshots int    `json:"snapshot_count"`
	Deleted   bool   `json:"deleted,omitempty"`
}

// refusedOutage is an array that the engine would not open.
func refusedOutage(array string, err error) *outage {
	o := &outage{state: Failed, array: array, refused: true, unknownWay: errors.Is(err, engine.ErrNoSuchWay)}
	advice := "run basalt recover to see whether it can start, and what that would discard"
	if short, ok := errors.AsType[*engine.MissingDrivesError](err); ok {
		o.missing, advice = short.Missing, "bring the drives back, or run basalt recover to see what starting without them would discard"
	} else if errors.Is(err, engine.ErrInDoubt) {
		advice = "take away the drives that do not belong, or run basalt recover to choose"
	}
	o.reason = fmt.Sprintf("%v; %s", err, advice)
	return o
}

// refusedMembers looks afresh, and returns the drives of the array if the engine refuses them. The caller holds mu.
func (c *Controller) refusedMembers() (candidates, error) {
	found, err := c.rescan()
	if o := c.outage.Load(); err == nil && c.array.Load() == nil && o.refused {
		return found.membersOf(o.array), nil
	}
	return nil, err
}

// Recovery rehearses each way to start the array. It takes as long as a start does, and writes nothing.
func (c *Controller) Recovery() (Recovery, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	members, err := c.refusedMembers()
	r := Recovery{Ways: []Way{}}
	if err != nil || c.array.Load() != nil {
		return r, err
	}
	if r.Reason = c.outage.Load().reason; len(members) == 0 {
		r.Obstacle = "nothing that could be discarded would mend that"
		return r, nil
	}
	ways, err := engine.Ways(members.drives(), c.config.rehearsalOptions())
	if err != nil {
		r.Obstacle = Printable(err.Error())
	}
	for _, w := range ways {
		if described, err := describeWay(w); err != nil {
			r.Obstacle = err.Error()
		} else {
			r.Ways = append(r.Ways, described)
		}
	}
	return r, nil
}

// rehearsalOptions keep what only might happen out of the log.
func (c Config) rehearsalOptions() engine.Options {
	options := c.engineOptions()
	options.Log = nil
	return options
}

// Recover starts the array in the way that has the given id. The consent is for this one attempt.
func (c *Controller) Recover(way string) error {
	if way == "" {
		return invalid("way", "give the id of a way")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	members, err := c.refusedMembers()
	switch {
	case err != nil:
		return err
	case c.array.Load() != nil:
		return refuse(Conflict, "the array is up, so there is nothing to recover")
	case len(members) == 0:
		return refuse(Conflict, "there is no way to start the array: %s", c.outage.Load().reason)
	}
	o := c.bringUp(c.outage.Load().array, members, way)
	switch {
	case o == nil:
		return nil
	case o.unknownWay:
		return refuse(Conflict, "%.80q is not one of the ways to start from the drives as they are now: list them again", way)
	}
	c.tried = "" // the drives may have been written to
	return refuse(Unavailable, "the array did not start: %s", o.reason)
}

// holdersIn finds the objects in a catalog that no array has loaded.
func holdersIn(catalog scanner) (map[engine.MapID]holder, error) {
	all, volumes := map[engine.MapID]holder{}, map[id]holder{}
	return all, errors.Join(
		volumeRecords.eachIn(catalog, func(_ string, r volumeRecord) error { all[r.Map], volumes[r.ID] = r.holder(), r.holder(); return nil }),
		snapshotRecords.eachIn(catalog, func(_ string, r snapshotRecord) error { all[r.Map] = r.holder(volumes[r.Volume]); return nil }),
		cacheRecords.eachIn(catalog, func(_ string, r cacheRecord) error { all[r.Map] = r.holder(); return nil }))
}

func describeWay(w *engine.Way) (Way, error) {
	d := Way{
		ID: w.ID, WrittenAt: w.Written.UTC().Truncate(time.Second), Drives: append([]string{}, w.Drives...), Overwritten: w.Behind,
		LeftOut: w.LeftOut, Missing: w.Missing, Volumes: []WayVolume{}, Discards: append([]string{}, w.Discards...),
	}
	holders, err := holdersIn(w)
	if err != nil {
		return d, err
	}
	var inOrder index[holder]
	for _, h := range holders {
		inOrder.Set(h.key, h)
	}
	for _, h := range inOrder.Scan {
		if h.Kind == "volume" {
			d.Volumes = append(d.Volumes, WayVolume{Name: h.Name, SizeBytes: h.size, Deleted: h.Deleted})
		} else if h.Kind == "snapshot" && len(d.Volumes) > 0 {
			d.Volumes[len(d.Volumes)-1].Snapshots++
		}
		if undone := h.share(w.Undone[h.contents]); undone.Bytes > 0 {
			d.Undone = append(d.Undone, undone)
		}
	}
	if slices.ContainsFunc(slices.Collect(maps.Keys(w.Undone)), func(m engine.MapID) bool { return holders[m].Kind == "" }) {
		d.Discards = append(d.Discards, "Volumes or caches that were made at the very end, and all that was written to them.")
	}
	return d, nil
}

var mapInProblem = regexp.MustCompile(`^map (\d+)`)

// checkByName is engine.Check, with maps named by their holders where the catalog can be read.
func checkByName(ctx context.Context, members candidates, config Config) (engine.Report, error) {
	report, err := engine.Check(ctx, members.drives(), config.engineOptions())
	if err != nil || !slices.ContainsFunc(report.Problems, mapInProblem.MatchString) {
		return report, err
	}
	var holders map[engine.MapID]holder
	if ways, _ := engine.Ways(members.drives(), config.rehearsalOptions()); len(ways) > 0 {
		holders, _ = holdersIn(ways[0]) // the numbers will do for the rest
	}
	for i, problem := range report.Problems {
		if found := mapInProblem.FindStringSubmatch(problem); found != nil {
			number, _ := strconv.ParseUint(found[1], 10, 64) // it is digits
			if h, known := holders[engine.MapID(number)]; known {
				report.Problems[i] = h.Title() + problem[len(found[0]):]
			}
		}
	}
	return report, nil
}
