package metrics

import (
	"bufio"

	"github.com/basalt-storage/basalt/controller/space"
)

// writeSpace gives no series for what is not known yet, since zero would pass for a measurement.
// Snapshots have none of their own: a schedule would make a new one at each run.
func writeSpace(w *bufio.Writer, s space.Space, volumes []volume) {
	type use struct {
		name  string
		bytes int64
	}
	report(w, []use{
		{"volumes", s.VolumesBytes}, {"snapshots", s.SnapshotsBytes}, {"deleted", s.DeletedBytes},
		{"caches", s.CachesBytes}, {"system", s.SystemBytes}, {"garbage", s.GarbageBytes},
	}, func(u use) string { return labels("use", u.name) },
		[]metric[use]{{"space_used_bytes", "What holds the space, before parity. Between measurements it is an estimate.", func(u use) float64 { return float64(u.bytes) }}})
	if !s.MeasuredAt.IsZero() {
		gauge(w, "space_measured_timestamp_seconds", "When the array last measured who holds the space.", float64(s.MeasuredAt.Unix()))
		gauge(w, "space_sampled", "That measurement was of a sample.", truth(s.Sampled))
	}
	if s.GrowthBytesPerDay != nil {
		gauge(w, "space_growth_bytes_per_day", "The trend of the stored bytes over 30 days.", float64(*s.GrowthBytesPerDay))
	}
	if !s.FullAt.IsZero() {
		gauge(w, "space_full_timestamp_seconds", "When the array is full at that rate.", float64(s.FullAt.Unix()))
	}
	var measured []volume
	for _, v := range volumes {
		if v.SnapshotBytes != nil {
			measured = append(measured, v)
		}
	}
	report(w, measured, func(v volume) string { return labels("volume", v.Name) }, []metric[volume]{
		{"volume_unique_bytes", "What purging it would free, when last measured.", func(v volume) float64 { return float64(*v.UniqueBytes) }},
		{"volume_snapshot_bytes", "What destroying all its snapshots would free, when last measured.", func(v volume) float64 { return float64(*v.SnapshotBytes) }},
	})
}
