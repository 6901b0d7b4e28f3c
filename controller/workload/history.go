package workload

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
)

// Names is what the recorder needs of the rooms that keep its subjects. A name is empty if its object has gone.
type Names struct {
	VolumeID, HostID func(name string) (catalog.ID, error)
	DriveID          func(name string) (string, error)
	Volume           func(catalog.ID) string
	Hosts            func() map[catalog.ID]string
	// Drives go by id.
	Drives func() map[string]string
}

// A span is a period that ends now.
type span struct {
	name    string
	seconds int64
	// The history of the array and its drives comes from one tier, that of volumes and hosts from
	// another, and rankings from a third that takes few frames.
	hardware, detailed, ranked tier
}

var spans = []span{
	{"5m", 5 * minute, bySecond, byTenSeconds, byTenSeconds},
	{"1h", hour, byTenSeconds, byMinute, byFiveMinutes},
	{"24h", day, byFiveMinutes, byFiveMinutes, byTwoHours},
	{"7d", 7 * day, byHalfHour, byHalfHour, byDay},
	{"30d", 30 * day, byTwoHours, byTwoHours, byDay},
	{"1y", 365 * day, byDay, byDay, byMonth},
}

// Spans names them, shortest first.
func Spans() (names []string) {
	for _, s := range spans {
		names = append(names, s.name)
	}
	return names
}

func findSpan(name string) (span, error) {
	if i := slices.IndexFunc(spans, func(s span) bool { return s.name == name }); i >= 0 {
		return spans[i], nil
	}
	return span{}, refusal.BadField("span", "the span is 5m, 1h, 24h, 7d, 30d or 1y")
}

// Figures are the load over a while.
type Figures struct {
	stats.Rates
	ReadP99  float64 `json:"read_p99_seconds" doc:"The time within which 99% of the reads ended. Over several steps, or more than a minute, it is the worst of them. A pair has none."`
	WriteP99 float64 `json:"write_p99_seconds"`
}

// P99 is the worse of the two.
func (f Figures) P99() float64 { return max(f.ReadP99, f.WriteP99) }

// History is the load on the array, or on one part of it, over one span.
type History struct {
	Span        string    `json:"span" enum:"5m,1h,24h,7d,30d,1y"`
	StepSeconds int       `json:"step_seconds"`
	From        time.Time `json:"from"`
	To          time.Time `json:"to"`
	Samples     []Sample  `json:"samples" nullable:"false" doc:"Oldest first. There are none for the times when the array was off."`
}

// A Sample is the means over one step.
type Sample struct {
	At      time.Time `json:"at" doc:"The end of the step."`
	Seconds int       `json:"seconds" doc:"Its length. That is step_seconds, but at least a minute for what came before a restart."`
	Figures
	UtilisationPercent float64 `json:"utilisation_percent" doc:"What the switch compares with its thresholds."`
}

// A Filter names one volume, host or drive. The zero Filter is the array.
type Filter struct {
	Volume string `query:"volume" maxLength:"200" doc:"Only this volume, with its attached snapshots."`
	Host   string `query:"host" maxLength:"200" doc:"Only this host."`
	Drive  string `query:"drive" maxLength:"200" doc:"Only this drive."`
}

func (r *Recorder) subjectFor(f Filter) (subject, error) {
	switch f {
	case Filter{}:
		return subject{}, nil
	case Filter{Volume: f.Volume}:
		id, err := r.names.VolumeID(f.Volume)
		return subjectOf(stats.Pair{Volume: id}), err
	case Filter{Host: f.Host}:
		id, err := r.names.HostID(f.Host)
		return subjectOf(stats.Pair{Host: id}), err
	case Filter{Drive: f.Drive}:
		id, err := r.names.DriveID(f.Drive)
		return driveSubject(id), err
	}
	return subject{}, refusal.New(refusal.Invalid, "give only one of a volume, a host and a drive")
}

func timeOf(second int64) time.Time { return time.Unix(second, 0).UTC() }

// Over returns the array's samples over a span.
func (r *Recorder) Over(span string) (History, error) { return r.Of(Filter{}, span) }

// Of returns those of a volume, a host or a drive.
func (r *Recorder) Of(filter Filter, spanName string) (History, error) {
	over, err := findSpan(spanName)
	if err != nil {
		return History{}, err
	}
	s, err := r.subjectFor(filter)
	if err != nil {
		return History{}, err
	}
	t, now := over.detailed, r.now()
	if s.isHardware() {
		t = over.hardware
	}
	from := max(0, now-over.seconds)
	samples := samplesOf(r.gather(t, t.stepAt(from), t.stepAt(now-1), &s), t, s, now)
	if !t.isStored() && from < r.began && r.began <= now {
		samples = append(r.earlierRuns(from, s), samples...)
	}
	return History{over.name, int(tiers[t].seconds), timeOf(from), timeOf(now), samples}, nil
}

// earlierRuns stands in for the tiers that are only in memory, with the minutes that were stored before this run.
func (r *Recorder) earlierRuns(from int64, s subject) []Sample {
	frames := emptyFrames(byMinute.stepAt(from), byMinute.stepAt(r.began))
	r.store.fill(byMinute, frames, &s)
	if first := r.inherited.Load(); first != nil {
		frames[len(frames)-1] = *first
	}
	return samplesOf(frames, byMinute, s, r.began)
}

func samplesOf(frames []frame, t tier, s subject, end int64) []Sample {
	samples := []Sample{}
	for _, f := range frames {
		if f.seconds > 0 {
			e, _ := f.find(s)
			at := timeOf(min(t.startOf(f.step+1), end))
			samples = append(samples, Sample{at, int(tiers[t].seconds), e.figures(f.seconds), float64(min(100, f.busy/f.seconds))})
		}
	}
	return samples
}
