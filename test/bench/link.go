package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var (
	linkDelays   = []time.Duration{0, 1 * time.Millisecond, 2 * time.Millisecond, 4 * time.Millisecond, 8 * time.Millisecond, 16 * time.Millisecond}
	commandSizes = []int{128 << 10, 1 << 20, 2 << 20, 4 << 20}
	// atDepth has open-iscsi's default depth.
	atDepth = workload{size: 1 << 20, depth: 32}
)

func linkRow(kind string, delay time.Duration) string {
	return fmt.Sprintf("link-%s-%dms", kind, delay.Milliseconds())
}

// longLink repeats the experiment of Yamaguchi et al., and adds writes and depth.
func longLink(ctx context.Context, s *settings) error {
	delays := slices.DeleteFunc(slices.Clone(linkDelays), func(d time.Duration) bool {
		return !s.Rows.MatchString(linkRow("depth", d)) && !s.Rows.MatchString(linkRow("single", d))
	})
	if len(delays) == 0 {
		return nil
	}
	if !isolated() {
		return isolate(ctx)
	}
	if err := raiseLoopback(); err != nil {
		return err
	}
	socket, err := startSocketPeer()
	if err != nil {
		return err
	}
	defer socket.Close()
	l := link{settings: s, socket: socket, wire: wire{bytesPerSecond: s.LinkGbits * 1e9 / 8, congestion: s.LinkTCP, window: int64(s.LinkWindow)}}
	for _, name := range slices.DeleteFunc(slices.Clone(s.Servers), func(name string) bool { return name == overNVMe }) {
		run := map[string]starter{overISCSI: basalt(), tgtName: tgtWith(false)}[name]
		srv, err := startFilled(ctx, s, run, int64(s.Size), files)
		if err != nil {
			return err
		}
		defer srv.stop()
		l.servers = append(l.servers, srv)
	}
	l.headings()
	err = l.wire.across(func() error {
		for _, delay := range delays {
			if err := l.measure(ctx, delay); err != nil {
				return fmt.Errorf("at a delay of %v: %w", delay, err)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return l.report()
}

// A link is the experiment in progress. Its rates are in MiB/s.
type link struct {
	*settings
	wire    wire
	socket  socketPeer
	servers []*server

	deep, single         table
	deepPlot, singlePlot plot
}

func (l *link) headings() {
	l.deep, l.single = table{{"Delay", "Socket"}}, table{{"Delay", "Size", "Formula", "Socket"}}
	l.deepPlot = plot{title: "Sequential commands of 1 MiB at depth 32, in MiB/s", axis: "Delay each way", series: []series{{name: "Bare socket"}}}
	l.singlePlot = plot{title: "One read at a time on " + l.servers[0].name + ", in MiB/s", axis: "Delay each way"}
	for _, srv := range l.servers {
		for _, name := range []string{srv.name + " reads", srv.name + " writes"} {
			l.deep[0], l.deepPlot.series = append(l.deep[0], name), append(l.deepPlot.series, series{name: name})
		}
		l.single[0] = append(l.single[0], srv.name)
	}
	for _, size := range commandSizes {
		l.singlePlot.series = append(l.singlePlot.series, series{name: humanize.IBytes(uint64(size))})
	}
}

func (l *link) measure(ctx context.Context, delay time.Duration) error {
	l.wire.delay.Store(int64(delay))
	socketRate, err := l.rate(ctx, nil, atDepth)
	if err == nil && l.Rows.MatchString(linkRow("depth", delay)) {
		err = l.measureDeep(ctx, delay, socketRate)
	}
	if err == nil && l.Rows.MatchString(linkRow("single", delay)) {
		err = l.measureSingle(ctx, delay, socketRate)
	}
	return err
}

func (l *link) measureDeep(ctx context.Context, delay time.Duration, socketRate float64) error {
	rates, row := []float64{socketRate}, []string{delay.String(), fmt.Sprintf("%.1f", socketRate)}
	for _, srv := range l.servers {
		for _, writes := range []float64{0, 1} {
			w := atDepth
			w.writes = writes
			rate, err := l.rate(ctx, srv, w)
			if err != nil {
				return err
			}
			rates, row = append(rates, rate), append(row, beside(rate, socketRate))
		}
	}
	for i, rate := range rates {
		l.deepPlot.series[i].values = append(l.deepPlot.series[i].values, rate)
	}
	l.deep, l.deepPlot.labels = append(l.deep, row), append(l.deepPlot.labels, row[0])
	progress("%s: %q", linkRow("depth", delay), row[1:])
	return nil
}

func (l *link) measureSingle(ctx context.Context, delay time.Duration, socketRate float64) error {
	for i, size := range commandSizes {
		mib := float64(size) / (1 << 20)
		formula := mib / (2*delay.Seconds() + mib/socketRate)
		row := []string{delay.String(), l.singlePlot.series[i].name, fmt.Sprintf("%.1f", formula)}
		for _, srv := range append([]*server{nil}, l.servers...) {
			rate, err := l.rate(ctx, srv, workload{size: size, depth: 1})
			if err != nil {
				return err
			}
			if row = append(row, beside(rate, formula)); srv == l.servers[0] {
				l.singlePlot.series[i].values = append(l.singlePlot.series[i].values, rate)
			}
		}
		l.single = append(l.single, row)
		progress("%s: %q", linkRow("single", delay), row[1:])
	}
	l.singlePlot.labels = append(l.singlePlot.labels, delay.String())
	return nil
}

func beside(rate, ideal float64) string { return fmt.Sprintf("%.1f (%s)", rate, share(rate/ideal)) }

// rate makes one run on a new connection: to the bare socket, if srv is nil. It leaves out the
// round trips in which TCP opens its windows.
func (l *link) rate(ctx context.Context, srv *server, w workload) (float64, error) {
	delay := time.Duration(l.wire.delay.Load())
	warmUp, length := 100*time.Millisecond+50*delay, l.Duration/2
	if w.depth == 1 { // every command is a whole measurement
		length = l.Duration / 8
	}
	var run sample
	var err error
	if srv == nil {
		run, err = l.socket.runFor(w, warmUp+length)
	} else {
		run, err = srv.volume.runFor(ctx, w, warmUp+length)
	}
	if err != nil {
		return 0, err
	}
	perSecond, err := run.steadyRate(warmUp, warmUp+length)
	return perSecond * float64(w.size) / (1 << 20), err
}

// steadyRate counts from the first command that finished in a part of the run to the last.
func (s sample) steadyRate(from, to time.Duration) (float64, error) {
	var ends []time.Duration
	for _, t := range s.timings {
		if end := t.due + t.latency; from <= end && end <= to {
			ends = append(ends, end)
		}
	}
	if len(ends) < 2 {
		return 0, fmt.Errorf("%d commands finished in %v; raise --duration", len(ends), to-from)
	}
	return float64(len(ends)-1) / (ends[len(ends)-1] - ends[0]).Seconds(), nil
}

func (l *link) report() error {
	var tcp []string
	for _, name := range []string{"tcp_rmem", "tcp_wmem"} {
		value, err := os.ReadFile("/proc/sys/net/ipv4/" + name)
		if err != nil {
			return err
		}
		tcp = append(tcp, name+" "+strings.Join(strings.Fields(string(value)), " "))
	}
	fmt.Printf("\nA link of %g Gbit/s, with %s; %s\n", l.LinkGbits, l.LinkTCP, strings.Join(tcp, "; "))
	if len(l.deep) > 1 {
		fmt.Printf("\n%s, and as a share of the socket's rate\n\n%s", l.deepPlot.title, l.deep)
		if err := l.deepPlot.save(l.settings, "link-depth"); err != nil {
			return err
		}
	}
	if len(l.single) == 1 {
		return nil
	}
	fmt.Printf("\nOne read at a time, in MiB/s, and as a share of size / (2 x delay + size / the socket's rate)\n\n%s", l.single)
	return l.singlePlot.save(l.settings, "link-single")
}
