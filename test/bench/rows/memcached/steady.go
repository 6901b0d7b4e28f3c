package memcached

import (
	"context"
	"errors"
	"fmt"

	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/keyload"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	steadySize = 64 << 20
	// The application's values come to dataSizes times that, and are set until the cache has been overwritten laps times.
	dataSizes, laps = 8, 10
	// calmPages a second set about 10 MB, and tricklePages a fiftieth of that.
	calmPages, tricklePages = 400, 8
)

// A stage goes on until so many bytes have been set. Only some are measured.
type stage struct {
	name     string
	rate     float64
	setBytes int64
}

// steadyState keeps a cache full, and then gives memcached the same pages at the same pace.
func steadyState(ctx context.Context, s *experiment.Settings) error {
	app, err := keyload.NewApplication(dataSizes * steadySize)
	if err != nil {
		return err
	}
	results := report.Table{{"Pace", "Gets a second", "Hits", "memcached's", "Drive bytes per byte set", "Log bytes per byte set", "Collection, s", "Server, s"}}
	for _, stages := range [][]stage{
		{{"", 0, 2 * steadySize}, {"Full speed", 0, laps * steadySize}},
		{{"", 0, 2 * steadySize}, {"Calm", calmPages, laps * steadySize}, {"A trickle", tricklePages, steadySize / 8}},
	} {
		if err := compareSteady(ctx, s, app, stages, &results); err != nil {
			return err
		}
	}
	fmt.Printf("a full cache of %d MiB, with values that come to %d times that\n\n%s", steadySize>>20, dataSizes, results)
	return nil
}

func compareSteady(ctx context.Context, s *experiment.Settings, app *keyload.Application, stages []stage, results *report.Table) error {
	none := &keyload.Keyspace{Size: 1}
	ours, err := server.StartKeys(ctx, s, server.BasaltCacheOf("Basalt", server.KeyMemory, steadySize, false), none)
	if err != nil {
		return err
	}
	defer ours.Stop()
	theirs, err := server.StartKeys(ctx, s, server.MemcachedOf(steadySize), none)
	if err != nil {
		return err
	}
	defer theirs.Stop()
	runs := make([]steadyRun, len(stages))
	for i, st := range stages {
		if err := runs[i].measure(ctx, app, ours, uint64(i), st); err != nil {
			return err
		}
	}
	for i, r := range runs {
		peer, err := app.Run(ctx, theirs.Address, uint64(i), float64(r.Pages)/r.Elapsed.Seconds(), func(u keyload.Usage) bool { return u.Pages == r.Pages })
		if err != nil {
			return err
		}
		hits := func(u keyload.Usage) string { return fmt.Sprintf("%.1f%%", 100*float64(u.Hits)/float64(u.Gets)) }
		perByte := func(bytes int64) string { return report.Ratio(float64(bytes) / float64(r.SetBytes)) }
		if stages[i].name != "" {
			results.AddRow(stages[i].name, fmt.Sprintf("%.0f", float64(r.Gets)/r.Elapsed.Seconds()), hits(r.Usage), hits(peer),
				perByte(r.after.DriveWrittenBytes-r.before.DriveWrittenBytes), perByte(r.after.HostWrittenBytes-r.before.HostWrittenBytes),
				fmt.Sprintf("%.2f", r.after.CollectionSeconds-r.before.CollectionSeconds), fmt.Sprintf("%.2f", r.processor))
		}
	}
	return nil
}

type steadyRun struct {
	keyload.Usage
	before, after harness.Array
	processor     float64 // seconds
}

func (r *steadyRun) measure(ctx context.Context, app *keyload.Application, srv *server.KeyServer, seed uint64, st stage) error {
	var errs [5]error
	r.before, errs[0] = srv.Array.Array(ctx)
	before, err := srv.CPU()
	r.Usage, errs[1] = app.Run(ctx, srv.Address, seed, st.rate, func(u keyload.Usage) bool { return u.SetBytes >= st.setBytes })
	errs[2] = server.Settled(srv.Server, err)
	r.after, errs[3] = srv.Array.Array(ctx)
	after, err := srv.CPU()
	r.processor, errs[4] = (after - before).Seconds(), err
	return errors.Join(errs[:]...)
}
