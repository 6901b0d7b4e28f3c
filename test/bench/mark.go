package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	tib      = 1 << 40
	leafSpan = 2 * mib
)

// marking overwrites an array that is 75% full, and has a huge map to mark before it can free anything.
var marking = atTwoSizes("mark", "8 KiB durable random overwrites at 75% full, beside a sparse map",
	[]string{"Map", "When", "Rate", "p99", "Longest write", "Marks", "Processor seconds per TiB", "Drive reads per TiB"}, measureMarks)

func measureMarks(ctx context.Context, s *settings, times int64, results *table) error {
	size := 4 * tib * times / 10 / leafSpan * leafSpan
	srv, err := start(ctx, s, basalt("--drive-size", "1GiB"), minVolume)
	if err != nil {
		return err
	}
	defer srv.stop()
	if err := srv.mapSparsely(ctx, size); err != nil {
		return err
	}
	name, tibs := fmt.Sprintf("%.1f TiB", float64(size)/tib), float64(size)/tib
	cpu, reads, err := srv.markCold(ctx)
	if err != nil {
		return err
	}
	results.row(name, "Idle, after a restart", "", "", "", 1, ratio(cpu.Seconds()/tibs), int(float64(reads)/tibs))

	w := overwrites
	w.data = noise
	v, err := srv.fillTo(ctx, 0.75, w, 1)
	for _, phase := range []struct {
		name  string
		begin func() error
	}{
		{"Running", func() error { return nil }},
		{"After a restart", func() error { return errors.Join(srv.array.Stop(), srv.array.Restart(ctx)) }},
		{"After kill -9", func() error { srv.array.Kill(); return srv.array.Restart(ctx) }},
	} {
		if err = errors.Join(err, phase.begin()); err != nil {
			return err
		}
		var run sample
		before, after, err := srv.during(ctx, func() (err error) {
			run, err = v.runFor(ctx, w, 5*s.Duration)
			return err
		})
		if err != nil {
			return err
		}
		results.row(name, phase.name, formatRate(w, run.rate()), millis(run.p99Millis()), millis(run.millisAt(1)), after.Collections-before.Collections, "", "")
	}
	return nil
}

// markCold returns what the whole process spends from the request for a collection until its mark has ended.
func (s *server) markCold(ctx context.Context) (cpu time.Duration, reads int64, err error) {
	const poll = 20 * time.Millisecond
	if err := settled(s, errors.Join(s.array.Stop(), s.array.Restart(ctx))); err != nil {
		return 0, 0, err
	}
	before, err := s.array.Array(ctx)
	began, cpuErr := s.cpu()
	var job harness.Job
	err = errors.Join(err, cpuErr, s.array.Do(ctx, http.MethodPost, "/array/collect", harness.Object{}, &job))
	now := before
	for ; err == nil && now.MarkSeconds == before.MarkSeconds; now, err = s.array.Array(ctx) {
		time.Sleep(poll)
	}
	ended, cpuErr := s.cpu()
	for err = errors.Join(err, cpuErr); err == nil && job.State == "running"; time.Sleep(poll) {
		err = s.array.Do(ctx, http.MethodGet, "/jobs/"+job.ID, nil, &job)
	}
	return ended - began, now.DriveReads - before.DriveReads, err
}

// mapSparsely adds a volume with one block in each leaf of its map. There are few different blocks, so it stores little but the map.
func (s *server) mapSparsely(ctx context.Context, size int64) error {
	const depth = 64
	disk, err := s.array.Provision(ctx, "sparse", size)
	if err = errors.Join(err, s.writeBack(ctx, "sparse")); err != nil {
		return err
	}
	stream, err := realdata.New(files)
	if err != nil {
		return err
	}
	q, err := connect(disk, depth, realdata.BlockSize)
	if err != nil {
		return err
	}
	defer q.close()
	var free []int
	for slot := range depth {
		stream.Fill(q.buffer(slot), int64(slot)*realdata.BlockSize)
		free = append(free, slot)
	}
	for leaf := int64(0); err == nil && (leaf < size/leafSpan || len(free) < depth); err = errors.Join(err, ctx.Err()) {
		if last := len(free) - 1; last >= 0 && leaf < size/leafSpan {
			err = q.submit(free[last], true, leaf*leafSpan+leaf*realdata.BlockSize*37%leafSpan)
			free, leaf = free[:last], leaf+1
		} else {
			var finished []int
			finished, err = q.await(patience)
			free = append(free, finished...)
		}
	}
	return err
}
