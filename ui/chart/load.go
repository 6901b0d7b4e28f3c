package chart

import (
	"cmp"
	"net/url"
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/workload"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

// PairsShown is how many of its hosts a volume's page ranks, and the other way round.
const PairsShown = 10

// A Load is the charts of the array or of a part of it, and who caused what they show. The template "load" shows it.
type Load struct {
	Timeline
	Of      workload.Filter
	Charts  []Chart
	Ranking workload.Ranking
	// Live says that the ranking is of the last few seconds, and Pinned that it is of a step which the visitor picked.
	Live, Pinned bool
	// Unpin leads back from that step, and More to the page with every ranking.
	Unpin, More string
	orders      map[string]site.Link
}

// NewLoad ranks at most so many rows.
func NewLoad(v *site.Visit, of workload.Filter, rows int) (l Load, err error) {
	if l.Timeline, err = NewTimeline(v, of); err != nil {
		return l, err
	}
	q := workload.Question{Span: l.Span, By: cmp.Or(v.Query("by"), "iops"), Limit: rows, Volume: of.Volume, Host: of.Host}
	if at := v.Query("at"); at != "" {
		if q.At, err = time.Parse(time.RFC3339, at); err != nil {
			return l, refusal.BadField("at", "%.40q is not a time such as 2026-03-01T02:30:00Z", at)
		}
	} else if l.Live = l.Span == workload.Spans()[0]; l.Live {
		q.Span = workload.Now
	}
	l.Of, l.Pinned, l.Unpin, l.orders = of, !q.At.IsZero(), linkWith(v, "at", ""), map[string]site.Link{}
	if v.Request.URL.Path != "/load" {
		l.More = "/load?" + url.Values{"span": {l.Span}, "at": {v.Query("at")}}.Encode()
	}
	for by, text := range map[string]string{"iops": "IOPS", "bandwidth": "Bandwidth", "latency": "Latency"} {
		l.orders[by] = site.Link{Text: text, Path: linkWith(v, "by", by), Current: by == q.By}
	}
	l.Charts = l.charts()
	for i := range l.Charts {
		l.Charts[i].Link = linkWith(v, "span", l.Span, "at", "") + "&at="
	}
	l.Ranking, err = v.Array.History.Rank(q)
	return l, err
}

func (t Timeline) charts() []Chart {
	type sample = workload.Sample
	both := func(read, write func(sample) float64) []Series {
		return []Series{t.Series("Read", read), t.Series("Write", write)}
	}
	means := both(func(s sample) float64 { return s.ReadLatency }, func(s sample) float64 { return s.WriteLatency })
	if held := t.Series("Held by a limit", sample.Held); slices.ContainsFunc(held.Values, func(x float64) bool { return x > 0 }) {
		held.Style = "series3 dashed"
		means = append(means, held)
	}
	return []Chart{
		t.Chart("IOPS", CountScale, both(func(s sample) float64 { return s.ReadIOPS }, func(s sample) float64 { return s.WriteIOPS })...),
		t.Chart("Bandwidth", BytesScale, both(func(s sample) float64 { return s.ReadBandwidth }, func(s sample) float64 { return s.WriteBandwidth })...),
		t.Chart("Mean latency", SecondsScale, means...),
		t.Chart("p99 latency", SecondsScale, both(func(s sample) float64 { return s.ReadP99 }, func(s sample) float64 { return s.WriteP99 })...),
	}
}

// A Table is one list of a ranking, for the template "ranking".
type Table struct {
	Rows                     []Row
	Host, Volume, Drive      bool // the columns of names that it has
	IOPS, Bandwidth, Latency site.Link
}

// A Row has links to its objects, unless they are gone.
type Row struct {
	workload.Consumer
	Names []site.Link
	// Share is of the highest IOPS in the table.
	Share string
}

// Table lays out one of the ranking's lists, which must not be empty.
func (l Load) Table(list []workload.Consumer) Table {
	t := Table{
		Host: list[0].Host != "", Volume: list[0].Volume != "", Drive: list[0].Drive != "",
		IOPS: l.orders["iops"], Bandwidth: l.orders["bandwidth"], Latency: l.orders["latency"],
	}
	highest := slices.MaxFunc(list, func(a, b workload.Consumer) int { return cmp.Compare(a.IOPS(), b.IOPS()) }).IOPS()
	for _, c := range list {
		row := Row{Consumer: c, Share: format.Percent(c.IOPS() / max(highest, 1e-9))}
		for _, name := range []site.Link{
			{Text: c.Host, Path: "/hosts/" + c.Host + "?span=" + l.Span + "#load"},
			{Text: c.Volume, Path: "/volumes/" + c.Volume + "?span=" + l.Span + "#load"},
			{Text: c.Drive, Path: "/load?drive=" + c.DriveID + "&span=" + l.Span},
		} {
			if name.Text == workload.Gone {
				name.Path = ""
			}
			if name.Text != "" {
				row.Names = append(row.Names, name)
			}
		}
		t.Rows = append(t.Rows, row)
	}
	return t
}
