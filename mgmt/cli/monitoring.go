package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/mgmt/api"
)

type audit struct {
	Last uint `default:"50" placeholder:"N" help:"How many entries to show; 0 for all (default: 50)."`
	selection
}

var auditTable = table[events.AuditEntry]{
	header: []string{"TIME", "WHO", "FROM", "VIA", "ACTION", "OBJECT", "DETAIL"},
	row: func(e events.AuditEntry) []string {
		if e.Error != "" {
			e.Detail = "refused: " + e.Error
		}
		return []string{localTime(e.At), e.Actor, e.Address, e.Via, e.Action, e.Object, e.Detail}
	},
	empty: "Nothing has been done yet.",
}

func (c audit) Run(s *Session) error {
	all, err := fetchAll[events.AuditEntry](s, c.of("/audit"))
	if err != nil {
		return err
	}
	if c.Last > 0 {
		all = all[:min(uint(len(all)), c.Last)]
	}
	shown := auditTable
	if c.Filter != "" {
		shown.empty = nothingMatches
	}
	return shown.present(s, all)
}

var ratesHeader = []string{"READS/S", "WRITES/S", "READ", "WRITTEN", "READ LATENCY", "WRITE LATENCY"}

func ratesRow(first string, r stats.Rates) []string {
	latency := func(seconds float64) string {
		if seconds == 0 {
			return ""
		}
		return fmt.Sprintf("%.2f ms", 1e3*seconds)
	}
	return []string{
		first, fmt.Sprintf("%.0f", r.ReadIOPS), fmt.Sprintf("%.0f", r.WriteIOPS),
		inBytes(int64(r.ReadBandwidth)) + "/s", inBytes(int64(r.WriteBandwidth)) + "/s", latency(r.ReadLatency), latency(r.WriteLatency),
	}
}

type arrayHistory struct {
	Span string `default:"5m" enum:"5m,1h,24h,7d" help:"How far back: ${enum}."`
}

func (c arrayHistory) Run(s *Session) error {
	return show(s, http.MethodGet, "/history?span="+url.QueryEscape(c.Span), nil, func(s *Session, h stats.History) {
		table[stats.Sample]{
			header: append([]string{"TIME"}, ratesHeader...),
			row:    func(sample stats.Sample) []string { return ratesRow(localTime(sample.At), sample.Rates) },
			empty:  fmt.Sprintf("No samples yet: each takes %d s.", h.StepSeconds),
		}.print(s, h.Samples...)
	})
}

func copyTo(w io.Writer) func(io.Reader) error {
	return func(received io.Reader) error {
		_, err := io.Copy(w, received)
		return err
	}
}

type arrayMetrics struct{}

func (arrayMetrics) Run(s *Session) error {
	if s.options.JSON {
		return errors.New("metrics are in Prometheus's format; for JSON, see basalt array and basalt array datapath")
	}
	return s.send(http.MethodGet, "/metrics", nil, copyTo(s.out))
}

type arraySupportBundle struct {
	File string `arg:"" optional:"" help:"A new file (default: basalt-support-TIME.zip)."`
}

func (c arraySupportBundle) Run(s *Session) error {
	path := cmp.Or(c.File, time.Now().Format("basalt-support-20060102-150405.zip"))
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(s.send(http.MethodGet, api.Prefix+"/support-bundle", nil, copyTo(file)), file.Close()); err != nil {
		os.Remove(path)
		return err
	}
	return present(s, fields{"file": path}, func(s *Session, _ fields) {
		s.say("Saved %s. It has names and addresses, but no secrets and none of your data.", path)
	})
}
