// Package link has the rows link-*, on iSCSI over a link with a long delay, beside a bare socket.
package link

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/bench/wire"
)

var (
	linkDelays   = []time.Duration{0, 1 * time.Millisecond, 2 * time.Millisecond, 4 * time.Millisecond, 8 * time.Millisecond, 16 * time.Millisecond}
	commandSizes = []int{128 << 10, 1 << 20, 2 << 20, 4 << 20}
	// atDepth has open-iscsi's default depth.
	atDepth = load.Workload{Size: 1 << 20, Depth: 32}
)

func linkRow(kind string, delay time.Duration) string {
	return fmt.Sprintf("link-%s-%dms", kind, delay.Milliseconds())
}

// Run repeats the experiment of Yamaguchi et al., and adds writes and depth.
func Run(ctx context.Context, s *experiment.Settings) error {
	delays := slices.DeleteFunc(slices.Clone(linkDelays), func(d time.Duration) bool {
		return !s.Rows.MatchString(linkRow("depth", d)) && !s.Rows.MatchString(linkRow("single", d))
	})
	if len(delays) == 0 {
		return nil
	}
	if !wire.Isolated() {
		return wire.Isolate(ctx, "link")
	}
	if err := wire.RaiseLoopback(); err != nil {
		return err
	}
	socket, err := startSocketPeer()
	if err != nil {
		return err
	}
	defer socket.Close()
	l := link{Settings: s, socket: socket, wire: wire.Wire{BytesPerSecond: s.LinkGbits * 1e9 / 8, Congestion: s.LinkTCP, Window: int64(s.LinkWindow)}}
	for _, name := range slices.DeleteFunc(slices.Clone(s.Servers), func(name string) bool { return name == experiment.NVMe }) {
		run := map[string]server.Starter{experiment.ISCSI: server.Basalt(), experiment.Tgt: server.Tgt(false)}[name]
		srv, err := server.StartFilled(ctx, s, run, int64(s.Size), load.Files)
		if err != nil {
			return err
		}
		defer srv.Stop()
		l.servers = append(l.servers, srv)
	}
	l.headings()
	err = l.wire.Across(func() error {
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
	*experiment.Settings
	wire    wire.Wire
	socket  socketPeer
	servers []*server.Server

	deep, single         report.Table
	deepPlot, singlePlot report.Plot
}

func (l *link) headings() {
	l.deep, l.single = report.Table{{"Delay", "Socket"}}, report.Table{{"Delay", "Size", "Formula", "Socket"}}
	l.deepPlot = report.Plot{Title: "Sequential commands of 1 MiB at depth 32, in MiB/s", Axis: "Delay each way", Series: []report.Series{{Name: "Bare socket"}}}
	l.singlePlot = report.Plot{Title: "One read at a time on " + l.servers[0].Name + ", in MiB/s", Axis: "Delay each way"}
	for _, srv := range l.servers {
		for _, name := range []string{srv.Name + " reads", srv.Name + " writes"} {
			l.deep[0], l.deepPlot.Series = append(l.deep[0], name), append(l.deepPlot.Series, report.Series{Name: name})
		}
		l.single[0] = append(l.single[0], srv.Name)
	}
	for _, size := range commandSizes {
		l.singlePlot.Series = append(l.singlePlot.Series, report.Series{Name: humanize.IBytes(uint64(size))})
	}
}

func (l *link) measure(ctx context.Context, delay time.Duration) error {
	l.wire.Delay.Store(int64(delay))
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
			w.Writes = writes
			rate, err := l.rate(ctx, srv, w)
			if err != nil {
				return err
			}
			rates, row = append(rates, rate), append(row, beside(rate, socketRate))
		}
	}
	for i, rate := range rates {
		l.deepPlot.Series[i].Values = append(l.deepPlot.Series[i].Values, rate)
	}
	l.deep, l.deepPlot.Labels = append(l.deep, row), append(l.deepPlot.Labels, row[0])
	report.Progress("%s: %q", linkRow("depth", delay), row[1:])
	return nil
}

func (l *link) measureSingle(ctx context.Context, delay time.Duration, socketRate float64) error {
	for i, size := range commandSizes {
		mib := float64(size) / (1 << 20)
		formula := mib / (2*delay.Seconds() + mib/socketRate)
		row := []string{delay.String(), l.singlePlot.Series[i].Name, fmt.Sprintf("%.1f", formula)}
		for _, srv := range append([]*server.Server{nil}, l.servers...) {
			rate, err := l.rate(ctx, srv, load.Workload{Size: size, Depth: 1})
			if err != nil {
				return err
			}
			if row = append(row, beside(rate, formula)); srv == l.servers[0] {
				l.singlePlot.Series[i].Values = append(l.singlePlot.Series[i].Values, rate)
			}
		}
		l.single = append(l.single, row)
		report.Progress("%s: %q", linkRow("single", delay), row[1:])
	}
	l.singlePlot.Labels = append(l.singlePlot.Labels, delay.String())
	return nil
}

func beside(rate, ideal float64) string {
	return fmt.Sprintf("%.1f (%s)", rate, report.Share(rate/ideal))
}

// rate makes one run on a new connection: to the bare socket, if srv is nil. It leaves out the
// round trips in which TCP opens its windows.
func (l *link) rate(ctx context.Context, srv *server.Server, w load.Workload) (float64, error) {
	delay := time.Duration(l.wire.Delay.Load())
	warmUp, length := 100*time.Millisecond+50*delay, l.Duration/2
	if w.Depth == 1 { // every command is a whole measurement
		length = l.Duration / 8
	}
	var run stats.Sample
	var err error
	if srv == nil {
		run, err = l.socket.runFor(w, warmUp+length)
	} else {
		run, err = srv.Volume.RunFor(ctx, w, warmUp+length)
	}
	if err != nil {
		return 0, err
	}
	perSecond, err := run.SteadyRate(warmUp, warmUp+length)
	return perSecond * float64(w.Size) / (1 << 20), err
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
		fmt.Printf("\n%s, and as a share of the socket's rate\n\n%s", l.deepPlot.Title, l.deep)
		if err := l.deepPlot.Save(l.Plots, "link-depth"); err != nil {
			return err
		}
	}
	if len(l.single) == 1 {
		return nil
	}
	fmt.Printf("\nOne read at a time, in MiB/s, and as a share of size / (2 x delay + size / the socket's rate)\n\n%s", l.single)
	return l.singlePlot.Save(l.Plots, "link-single")
}
