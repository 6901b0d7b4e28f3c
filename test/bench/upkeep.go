package main

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

const mib = 1 << 20

// overwrites are what ages an array, and keeps its collector at work.
var overwrites = workload{size: 8 << 10, depth: 32, writes: 1, random: true, uniform: true}

// atTwoSizes runs an experiment as the rows NAME-1x and NAME-10x, and prints the table that it fills.
func atTwoSizes(name, title string, heading []string, measure func(ctx context.Context, s *settings, times int64, results *table) error) experiment {
	return func(ctx context.Context, s *settings) error {
		results := table{heading}
		for _, times := range []int64{1, 10} {
			row := fmt.Sprintf("%s-%dx", name, times)
			if !s.Rows.MatchString(row) {
				continue
			}
			progress("%s", row)
			if err := measure(ctx, s, times, &results); err != nil {
				return fmt.Errorf("%s: %w", row, err)
			}
		}
		if len(results) > 1 {
			fmt.Printf("\n%s\n\n%s", title, results)
		}
		return nil
	}
}

// fillTo adds a volume that brings the array to a share of its usable size. Ratio is how well the data compresses.
func (s *server) fillTo(ctx context.Context, share float64, w workload, ratio float64) (*volume, error) {
	before, err := s.array.Array(ctx)
	if err != nil {
		return nil, err
	}
	v, err := s.addVolume(ctx, "filling", int64(ratio*(share*float64(before.UsableBytes)-float64(before.StoredBytes)))/mib*mib)
	if err != nil {
		return nil, err
	}
	return v, settled(s, v.fill(ctx, w.data))
}

func (s *server) writeBack(ctx context.Context, volume string) error {
	return s.array.Do(ctx, http.MethodPatch, "/volumes/"+volume, harness.Object{"write_cache": "back"}, nil)
}

func fullness(a harness.Array) string { return share(float64(a.StoredBytes) / float64(a.UsableBytes)) }

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }
