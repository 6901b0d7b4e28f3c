package workload

import (
	"cmp"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	// Only a ranking has these spans: the last few seconds, and the last minute.
	Now, LastMinute = "now", "1m"
	nowSeconds      = 5

	// Gone names a volume, host or drive that has been deleted since. No object can have the name.
	Gone = "(deleted)"
)

// A Question asks who caused the load.
type Question struct {
	Span   string    `query:"span" enum:"now,1m,5m,1h,24h,7d,30d,1y" default:"now" doc:"now is the last 5 seconds."`
	At     time.Time `query:"at" doc:"Instead of the whole span, only the step of its history that ends at this time, or holds it."`
	By     string    `query:"by" enum:"iops,bandwidth,latency" default:"iops" doc:"What comes first."`
	Limit  int       `query:"limit" minimum:"1" maximum:"10000" default:"20" doc:"The most items in each list but that of the drives."`
	Volume string    `query:"volume" maxLength:"200" doc:"List only the pairs of this volume."`
	Host   string    `query:"host" maxLength:"200" doc:"List only the pairs of this host."`
}

// A Ranking is the means over a while. Each list has the highest first, and leaves out what was idle.
type Ranking struct {
	From    time.Time  `json:"from" doc:"It may be a step before the start of the span."`
	To      time.Time  `json:"to"`
	Seconds float64    `json:"seconds" doc:"How much of that time was measured."`
	Array   Figures    `json:"array"`
	Pairs   []Consumer `json:"pairs" nullable:"false" doc:"What one host did to one volume."`
	Hosts   []Consumer `json:"hosts" nullable:"false"`
	Volumes []Consumer `json:"volumes" nullable:"false"`
	Drives  []Consumer `json:"drives" nullable:"false" doc:"Their requests are for hosts and for upkeep alike."`
}

// A Consumer is one line of a ranking. What has been deleted since is named "(deleted)".
type Consumer struct {
	Host    string `json:"host,omitempty"`
	Volume  string `json:"volume,omitempty"`
	Drive   string `json:"drive,omitempty" doc:"Its name."`
	DriveID string `json:"drive_id,omitempty"`
	Figures

	subject subject
}

var orders = map[string]func(Figures) float64{"": Figures.IOPS, "iops": Figures.IOPS, "bandwidth": Figures.Bandwidth, "latency": Figures.Latency}

// Rank answers a question. A Limit of zero is none.
func (r *Recorder) Rank(q Question) (Ranking, error) {
	order := orders[q.By]
	if order == nil {
		return Ranking{}, refusal.BadField("by", "the order is by iops, bandwidth or latency")
	}
	wanted, err := r.pairsWanted(q)
	if err != nil {
		return Ranking{}, err
	}
	now := r.now()
	t, first, last, err := r.stepsOf(q, now)
	if err != nil {
		return Ranking{}, err
	}
	var sum frame
	for _, f := range r.gather(t, first, last, nil) {
		sum = sum.plus(f)
	}
	var lists [ofPair + 1][]Consumer
	for _, e := range sum.entries {
		if e.kind < ofPair || e.kind == ofPair && wanted(e.subject) {
			lists[e.kind] = append(lists[e.kind], Consumer{Figures: e.figures(sum.seconds), subject: e.subject})
		}
	}
	name := r.namer()
	top := func(of kind, limit int) []Consumer {
		list := lists[of]
		slices.SortStableFunc(list, func(a, b Consumer) int { return cmp.Compare(order(b.Figures), order(a.Figures)) })
		named := make([]Consumer, min(len(list), cmp.Or(max(limit, 0), len(list))))
		for i := range named {
			named[i] = name(list[i])
		}
		return named
	}
	all, _ := sum.find(subject{})
	return Ranking{
		timeOf(t.startOf(first)), timeOf(min(t.startOf(last+1), now)), float64(sum.seconds), all.figures(sum.seconds),
		top(ofPair, q.Limit), top(ofHost, q.Limit), top(ofVolume, q.Limit), top(ofDrive, 0),
	}, nil
}

func (r *Recorder) stepsOf(q Question, now int64) (_ tier, first, last int64, _ error) {
	name := cmp.Or(q.Span, Now)
	switch {
	case (name == Now || name == LastMinute) && !q.At.IsZero():
		return 0, 0, 0, refusal.BadField("at", "a time needs a span of 5m or more")
	case name == Now:
		return bySecond, max(0, now-nowSeconds), now - 1, nil
	case name == LastMinute:
		return byTenSeconds, byTenSeconds.stepAt(max(0, now-minute)), byTenSeconds.stepAt(now - 1), nil
	}
	over, err := findSpan(name)
	if err != nil {
		return 0, 0, 0, err
	}
	from := max(0, now-over.seconds)
	if q.At.IsZero() {
		t := r.tierWith(over.ranked, from)
		return t, t.stepAt(from), t.stepAt(now - 1), nil
	}
	at := q.At.Unix() - 1
	if at < 0 || at >= now || at < now-spans[len(spans)-1].seconds-day {
		return 0, 0, 0, refusal.BadField("at", "the history has the year up to %s, by the array's clock", timeOf(now).Format(time.RFC3339))
	}
	t := r.tierWith(over.detailed, at)
	if t == byTenSeconds && at < from {
		t = byMinute
	}
	for t.stepAt(now-1)-t.stepAt(at) >= tiers[t].kept { // the moment has aged out of the span
		t++
	}
	return t, t.stepAt(at), t.stepAt(at), nil
}

// tierWith turns to the stored minutes for a time before this run.
func (r *Recorder) tierWith(t tier, second int64) tier {
	if second < r.began {
		return max(t, byMinute)
	}
	return t
}

func (r *Recorder) pairsWanted(q Question) (_ func(subject) bool, err error) {
	var volume, host catalog.ID
	if q.Volume != "" {
		volume, err = r.names.VolumeID(q.Volume)
	}
	if q.Host != "" && err == nil {
		host, err = r.names.HostID(q.Host)
	}
	return func(s subject) bool {
		return (volume == 0 || s.id == uint64(volume)) && (host == 0 || s.host == uint64(host))
	}, err
}

func (r *Recorder) namer() func(Consumer) Consumer {
	hosts, drives := r.names.Hosts(), map[subject][2]string{}
	for id, name := range r.names.Drives() {
		drives[driveSubject(id)] = [2]string{id, name}
	}
	return func(c Consumer) Consumer {
		switch s := c.subject; s.kind {
		case ofDrive:
			c.DriveID, c.Drive = drives[s][0], cmp.Or(drives[s][1], Gone)
		case ofHost:
			c.Host = cmp.Or(hosts[catalog.ID(s.id)], Gone)
		case ofPair:
			c.Host = cmp.Or(hosts[catalog.ID(s.host)], Gone)
			fallthrough
		case ofVolume:
			c.Volume = cmp.Or(r.names.Volume(catalog.ID(s.id)), Gone)
		}
		return c
	}
}
