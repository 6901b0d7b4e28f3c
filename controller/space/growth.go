package space

import (
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The history has a point for each hour of the last two days, and one for each day of the year before. That is under 48 KiB.
const hourlyPoints, dailyPoints = 48, 366

// Growth is the history of the stored bytes.
type Growth struct {
	Points []GrowthPoint `json:"points" nullable:"false" doc:"Oldest first: one a day for a year, one an hour for the last two days, and then the present."`
}

// A GrowthPoint is the space at one time.
type GrowthPoint struct {
	At             time.Time `json:"at" doc:"Counted back from the present clock."`
	UsableBytes    int64     `json:"usable_bytes"`
	StoredBytes    int64     `json:"stored_bytes"`
	SnapshotsBytes int64     `json:"snapshots_bytes" doc:"Their part of stored_bytes."`
}

const growthRecords catalog.Records[growthRecord] = "growth"

// growthRecord goes by the array's age, and its points have no dates. So a wrong clock can neither
// push any out nor bend the forecast, and once it is put right, so are all the dates that are shown.
type growthRecord struct {
	Daily  []point `json:"daily"`
	Hourly []point `json:"hourly"`
	// Noted is when the last point was taken, by which a start tells how long the array was off.
	Noted clock.Reading `json:"noted"`
}

type point struct {
	// By then the array had run for so many seconds, and been off for so many.
	Age int64 `json:"a"`
	Off int64 `json:"o"`

	Usable    int64 `json:"u"`
	Stored    int64 `json:"s"`
	Snapshots int64 `json:"n"`
}

func seconds[D ~int64](d D) int64 { return int64(time.Duration(d) / time.Second) }

// A recorder keeps the history.
type recorder struct {
	mu     sync.Mutex
	record growthRecord
	off    int64 // seconds, up to this start
	// saved is the last point that was, or else the very first. Only chores and Close use these.
	saved   point
	unsaved bool
}

func (g *recorder) load(cat *catalog.Catalog) error {
	err := growthRecords.Load(cat, &g.record)
	if r, now := &g.record, cat.Clock.Read(); len(r.Hourly) > 0 {
		g.saved = r.Hourly[len(r.Hourly)-1]
		g.off = g.saved.Off
		if off := now.Wall.Sub(r.Noted.Wall.Add(now.Age.Sub(r.Noted.Age))); off > 0 && off <= clock.LongOutage {
			g.off += seconds(off)
		}
	}
	return err
}

func (g *recorder) pointOf(now clock.Reading, s Space) point {
	return point{Age: seconds(now.Age), Off: g.off, Usable: s.UsableBytes, Stored: s.StoredBytes, Snapshots: s.SnapshotsBytes}
}

// note adds a point if one is due, and reports whether to save it now. One that shows no change
// can wait, since any write sets an idle array's collector to work.
func (g *recorder) note(now clock.Reading, s Space) (save bool) {
	const negligiblePart = 10_000 // of the usable bytes
	g.mu.Lock()
	defer g.mu.Unlock()
	r := &g.record
	if len(r.Hourly) > 0 && !now.Passed(r.Noted.Age, time.Hour) {
		return false
	}
	p := g.pointOf(now, s)
	if len(r.Hourly) == 0 {
		g.saved = p
	}
	r.Hourly, r.Noted, g.unsaved = append(r.Hourly, p), now, true
	if len(r.Hourly) > hourlyPoints {
		if oldest := r.Hourly[0]; len(r.Daily) == 0 || oldest.Age-r.Daily[len(r.Daily)-1].Age >= seconds(clock.Day) {
			r.Daily = append(r.Daily, oldest)
		}
		r.Hourly, r.Daily = r.Hourly[1:], r.Daily[max(0, len(r.Daily)-dailyPoints):]
	}
	return max(p.Stored-g.saved.Stored, g.saved.Stored-p.Stored) > p.Usable/negligiblePart || p.Age-g.saved.Age >= seconds(clock.Day)
}

// save never runs beside note.
func (g *recorder) save(cat *catalog.Catalog) {
	cat.BeginChange()
	defer cat.EndChange()
	// An array that takes no writes has its own alert, and a later point saves this one too.
	if cat.UpdateWithAge(func(t *engine.Txn) { growthRecords.Put(t, catalog.Sole, g.record) }) == nil {
		g.saved, g.unsaved = g.record.Hourly[len(g.record.Hourly)-1], false
	}
}

// upTo returns all points, and then the present.
func (g *recorder) upTo(now clock.Reading, s Space) []point {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Concat(g.record.Daily, g.record.Hourly, []point{g.pointOf(now, s)})
}

func (g *recorder) history(now clock.Reading, s Space) (h Growth) {
	points := g.upTo(now, s)
	last := points[len(points)-1]
	for _, p := range points {
		ago := time.Duration(last.Age+last.Off-p.Age-p.Off) * time.Second
		h.Points = append(h.Points, GrowthPoint{now.Wall.Add(-ago).Truncate(time.Second), p.Usable, p.Stored, p.Snapshots})
	}
	return h
}
