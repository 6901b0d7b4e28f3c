// Package replicate has the row replicate, on sending snapshots to another array over a long link.
package replicate

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/load"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/bench/stats"
	"github.com/basalt-storage/basalt/test/bench/wire"
	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	row    = "replicate"
	remote = "target"
	delay  = 16 * time.Millisecond
	// The large volume has a block in each span, so that its tree reaches everywhere.
	largeSize, span = 1 << 40, 16 << 20
	changeSize      = 10 << 20
	hostSize        = 256 << 20
)

var hostLoad = load.Workload{Size: 8 << 10, Depth: load.OpenDepth, Writes: 0.3, Random: true, Rate: 1000}

// A pair is the experiment in progress.
type pair struct {
	*experiment.Settings
	source, target *server.Server
	wire           wire.Wire
	results        report.Table
}

func Run(ctx context.Context, s *experiment.Settings) (err error) {
	if !s.Rows.MatchString(row) {
		return nil
	} else if !wire.Isolated() {
		return wire.Isolate(ctx, row)
	} else if err = wire.RaiseLoopback(); err != nil {
		return err
	}
	p := pair{Settings: s, wire: wire.Wire{BytesPerSecond: s.LinkGbits * 1e9 / 8, Congestion: s.LinkTCP, Window: int64(s.LinkWindow)}}
	p.wire.Delay.Store(int64(delay))
	if p.source, err = server.StartFilled(ctx, s, server.Basalt(), hostSize, load.Files); err != nil {
		return err
	}
	defer p.source.Stop()
	if p.target, err = server.Start(ctx, s, server.Basalt(), hostSize); err != nil {
		return err
	}
	defer p.target.Stop()
	return across(&p.wire, p.target.Array.URL, func(url string) error { return p.measure(ctx, url) })
}

func (p *pair) measure(ctx context.Context, url string) error {
	token, err := p.target.Array.ReplicationToken(ctx)
	if err == nil {
		err = p.source.Array.Do(ctx, http.MethodPost, "/remotes", harness.Object{"name": remote, "url": url, "token": token}, nil)
	}
	p.results = report.Table{{"Copy", "Data", "Sent, MiB", "Sent of the data", "Time", "Of the link", "Both arrays' cores"}}
	for _, step := range []func(context.Context) error{p.firstCopies, p.smallChange, p.hostsMeanwhile} {
		if err == nil {
			err = step(ctx)
		}
	}
	if err != nil {
		return err
	}
	for _, srv := range []*server.Server{p.source, p.target} {
		peak, err := srv.PeakMemory()
		if err != nil {
			return err
		}
		report.Progress("an array's peak memory: %s", report.Mebibytes(peak))
	}
	fmt.Printf("\nReplication at %g Gbit/s, with %v each way\n\n%s", p.LinkGbits, delay, p.results)
	return nil
}

func (p *pair) fill(ctx context.Context, volume string, data realdata.Options) error {
	v, err := p.source.AddVolume(ctx, volume, int64(p.Size))
	if err == nil {
		err = v.Fill(ctx, data)
	}
	return server.Settled(p.source, err)
}

func (p *pair) firstCopies(ctx context.Context) error {
	files := realdata.Options{Seed: 2}
	for _, image := range []struct {
		title, volume string
		data          realdata.Options
	}{{"A first copy of noise", "noise", load.Noise}, {"A first copy of files", "files", files}, {"The same files, in another volume", "twin", files}} {
		if err := p.fill(ctx, image.volume, image.data); err != nil {
			return err
		}
		if err := p.send(ctx, image.title, image.volume, "first", int64(p.Size)); err != nil {
			return err
		}
	}
	return nil
}

func (p *pair) smallChange(ctx context.Context) error {
	disk, err := p.source.Array.Provision(ctx, "large", largeSize)
	if err == nil {
		err = load.WriteSparsely(ctx, disk, largeSize, span)
	}
	if err == nil {
		_, err = p.source.Array.SendNew(ctx, "large", "first", remote)
	}
	if err == nil {
		err = load.NewVolume(disk, changeSize).Fill(ctx, realdata.Options{Seed: 3, Incompressible: 1})
	}
	if err = server.Settled(p.target, server.Settled(p.source, err)); err != nil {
		return err
	}
	return p.send(ctx, "Noise written to a volume of 1 TiB", "large", "second", changeSize)
}

func (p *pair) hostsMeanwhile(ctx context.Context) error {
	if err := p.fill(ctx, "meanwhile", realdata.Options{Seed: 4, Incompressible: 1}); err != nil {
		return err
	}
	usual, err := p.source.Volume.RunFor(ctx, hostLoad, p.Duration)
	if err != nil {
		return err
	}
	sending, stop := context.WithCancel(ctx)
	var sender errgroup.Group
	sender.Go(func() error {
		defer stop()
		return p.send(ctx, "A first copy of noise, beside a host", "meanwhile", "first", int64(p.Size))
	})
	var during stats.Sample
	during, err = p.source.Volume.Drive(ctx, hostLoad, func(int, time.Duration) bool { return sending.Err() == nil })
	if sendErr := sender.Wait(); err != nil || sendErr != nil {
		return errors.Join(err, sendErr)
	}
	fmt.Printf("\nThe host's p99 is %s as a rule, and %s during a first copy\n", report.Millis(usual.P99Millis()), report.Millis(during.P99Millis()))
	return nil
}

func (p *pair) cpu() (time.Duration, error) {
	source, sourceErr := p.source.CPU()
	target, targetErr := p.target.CPU()
	return source + target, errors.Join(sourceErr, targetErr)
}

func (p *pair) send(ctx context.Context, title, volume, snapshot string, data int64) error {
	before, beforeErr := p.cpu()
	start := time.Now()
	job, err := p.source.Array.SendNew(ctx, volume, snapshot, remote)
	took := time.Since(start)
	after, afterErr := p.cpu()
	if err = errors.Join(err, beforeErr, afterErr); err != nil {
		return err
	}
	sent := float64(job.SentBytes)
	p.results.AddRow(title, report.Mebibytes(data), fmt.Sprintf("%.1f", sent/(1<<20)), fmt.Sprintf("%.1f%%", 100*sent/float64(data)),
		report.Seconds(took), report.Share(sent/took.Seconds()/p.wire.BytesPerSecond), report.Ratio((after-before).Seconds()/took.Seconds()))
	report.Progress("%v", p.results[len(p.results)-1])
	return server.Settled(p.target, nil)
}
