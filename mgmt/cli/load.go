package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/basalt-storage/basalt/controller/workload"
)

func figuresHeader(first ...string) []string {
	return append(first, "READS/S", "WRITES/S", "READ", "WRITTEN", "READ LATENCY", "WRITE LATENCY", "P99", "HELD BY LIMIT")
}

func figuresRow(f workload.Figures, first ...string) []string {
	latency := func(seconds float64) string {
		if seconds == 0 {
			return ""
		}
		return fmt.Sprintf("%.2f ms", 1e3*seconds)
	}
	return append(first,
		fmt.Sprintf("%.0f", f.ReadIOPS), fmt.Sprintf("%.0f", f.WriteIOPS), inBytes(int64(f.ReadBandwidth))+"/s", inBytes(int64(f.WriteBandwidth))+"/s",
		latency(f.ReadLatency), latency(f.WriteLatency), latency(f.P99()), latency(f.Held()))
}

type loadTable table[workload.Consumer]

var (
	pairTable       = loadTable{header: figuresHeader("HOST", "VOLUME"), row: func(c workload.Consumer) []string { return figuresRow(c.Figures, c.Host, c.Volume) }}
	hostLoadTable   = loadTable{header: figuresHeader("HOST"), row: func(c workload.Consumer) []string { return figuresRow(c.Figures, c.Host) }}
	volumeLoadTable = loadTable{header: figuresHeader("VOLUME"), row: func(c workload.Consumer) []string { return figuresRow(c.Figures, c.Volume) }}
	driveLoadTable  = loadTable{header: figuresHeader("DRIVE"), row: func(c workload.Consumer) []string { return figuresRow(c.Figures, c.Drive) }}
)

func (t loadTable) printIfAny(s *Session, rows []workload.Consumer) {
	if len(rows) > 0 {
		s.say("")
		table[workload.Consumer](t).print(s, rows...)
	}
}

// queryOf takes names and values in turn, and leaves out the empty ones.
func queryOf(pairs ...string) string {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			values.Set(pairs[i], pairs[i+1])
		}
	}
	return "?" + values.Encode()
}

type loadShow struct {
	Span   string `default:"now" enum:"now,1m,5m,1h,24h,7d,30d,1y" help:"How far back: ${enum}."`
	At     string `placeholder:"TIME" help:"Only the step that ends at this local time, such as '2026-03-01 02:30'. The span sets the length of the step."`
	By     string `default:"iops" enum:"iops,bandwidth,latency" help:"What comes first: ${enum}."`
	Limit  int    `default:"10" placeholder:"N" help:"The most rows in a table (default: 10)."`
	Volume string `placeholder:"VOLUME" help:"Show only which hosts use this volume."`
	Host   string `placeholder:"HOST" help:"Show only which volumes this host uses."`
}

func parseMoment(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02 15:04"} {
		if at, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return at, nil
		}
	}
	return time.Time{}, fmt.Errorf("--at takes a date and a time, such as '2026-03-01 02:30', and not %.40q", text)
}

func (c loadShow) Run(s *Session) error {
	if c.At != "" {
		at, err := parseMoment(c.At)
		if err != nil {
			return err
		}
		if c.At = at.Format(time.RFC3339); c.Span == workload.Now {
			c.Span = "1h"
		}
	}
	query := queryOf("span", c.Span, "at", c.At, "by", c.By, "limit", strconv.Itoa(c.Limit), "volume", c.Volume, "host", c.Host)
	return show(s, http.MethodGet, "/load"+query, nil, func(s *Session, r workload.Ranking) {
		if s.say("From %s to %s", localTime(r.From), localTime(r.To)); r.Seconds == 0 {
			s.say("The array has no record of that time.")
			return
		}
		if pairTable.printIfAny(s, r.Pairs); len(r.Pairs) == 0 {
			s.say("There were no reads or writes.")
		}
		if c.Volume == "" && c.Host == "" {
			hostLoadTable.printIfAny(s, r.Hosts)
			volumeLoadTable.printIfAny(s, r.Volumes)
			driveLoadTable.printIfAny(s, r.Drives)
		}
	})
}

type arrayHistory struct {
	Span   string `default:"5m" enum:"5m,1h,24h,7d,30d,1y" help:"How far back: ${enum}."`
	Volume string `xor:"subject" placeholder:"VOLUME" help:"Only this volume."`
	Host   string `xor:"subject" placeholder:"HOST" help:"Only this host."`
	Drive  string `xor:"subject" placeholder:"DRIVE" help:"Only this drive."`
}

func (c arrayHistory) Run(s *Session) error {
	query := queryOf("span", c.Span, "volume", c.Volume, "host", c.Host, "drive", c.Drive)
	return show(s, http.MethodGet, "/history"+query, nil, func(s *Session, h workload.History) {
		table[workload.Sample]{
			header: figuresHeader("TIME"),
			row:    func(sample workload.Sample) []string { return figuresRow(sample.Figures, localTime(sample.At)) },
			empty:  "No samples yet: the first takes a second.",
		}.print(s, h.Samples...)
	})
}
