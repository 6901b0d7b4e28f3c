// Package metrics writes the array's figures in Prometheus's text format. It keeps none of its
// own: each is read from the controller when it is asked for, and none waits for a drive.
package metrics

import (
	"bufio"
	"io"
	"runtime"
	"slices"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/remotes"
)

// Write writes every metric. With no array, that is only its state, the alerts and the process.
func Write(out io.Writer, c *controller.Controller) error {
	w, s := bufio.NewWriter(out), c.Status()
	oneOf(w, "array_state", "1 for the state that the array is in.", s.State, "unconfigured", "healthy", "degraded", "rebuilding", "read_only", "failed", "locked")
	gauge(w, "array_encrypted", "The array cannot start without one of its keys.", truth(s.Encrypted))
	alerts := paging.All(c.Alerts)
	report(w, []string{alert.Critical, alert.Warning}, func(severity string) string { return labels("severity", severity) },
		[]metric[string]{{"alerts", "The present alerts.", func(severity string) float64 {
			return float64(len(slices.DeleteFunc(slices.Clone(alerts), func(a alert.Alert) bool { return a.Severity != severity })))
		}}})
	gauge(w, "goroutines", "Those of the controller.", float64(runtime.NumGoroutine()))
	gauge(w, "memory_allowance_bytes", "What the process may use.", float64(c.MemoryAllowance()))
	if a, err := c.Array(); err == nil {
		writeArray(w, a, s)
		writeJobs(w, paging.All(c.Jobs.List))
	}
	return w.Flush()
}

func writeArray(w *bufio.Writer, a *controller.Array, s controller.Status) {
	single(w, s, arrayMetrics)
	single(w, s, arrayTraffic)
	if s.RebuildProgress != nil {
		gauge(w, "array_rebuild_ratio", "How far the rebuild has got.", *s.RebuildProgress)
		gauge(w, "array_rebuild_bytes_per_second", "Its recent rate.", float64(*s.RebuildBytesPerSecond))
	}
	if s.RebuildSecondsLeft != nil {
		gauge(w, "array_rebuild_remaining_seconds", "The time left at that rate.", float64(*s.RebuildSecondsLeft))
	}
	if s.EncryptionProgress != nil {
		gauge(w, "array_encryption_ratio", "How far the encryption of a plain array has got.", *s.EncryptionProgress)
	}
	if s.LastScrub != nil {
		gauge(w, "scrub_finished_timestamp_seconds", "When the last scrub ended.", float64(s.LastScrub.FinishedAt.Unix()))
		gauge(w, "scrub_lost_blocks", "Damage beyond parity that it found.", float64(s.LastScrub.Lost))
	}
	volumes := paging.All(a.Volumes.List)
	report(w, volumes, func(v volume) string { return labels("volume", v.Name) }, slices.Concat(volumeMetrics, volumeTraffic))
	writeSpace(w, a.Space.Now(), volumes)
	report(w, paging.All(a.Access.Hosts), func(h host) string { return labels("host", h.Name) }, slices.Concat(hostMetrics, hostTraffic))
	report(w, paging.All(a.Caches.List), func(c cache) string { return labels("cache", c.Name) }, cacheMetrics)
	report(w, paging.All(a.Remotes.Copies), func(c remotes.Copy) string { return labels("volume", c.Volume, "remote", c.Remote) },
		[]metric[remotes.Copy]{{"copy_age_seconds", "The age of the newest snapshot that the remote has.", func(c remotes.Copy) float64 { return float64(c.AgeSeconds) }}})
	writeDrives(w, a.Members.List())
	writeLoad(w, a)
	d := a.Datapath()
	single(w, d, datapathMetrics)
	report(w, d.Schedulers, func(s scheduler) string { return labels("drive", s.Drive, "path", s.Path) }, schedulerMetrics)
	report(w, cellsOf(d.Schedulers), func(c cell) string { return c.labels }, cellMetrics)
}

func writeDrives(w *bufio.Writer, drives []drive) {
	labelsOf := func(d drive) string { return labels("drive", d.ID, "path", d.Path) }
	report(w, drives, labelsOf, driveMetrics)
	report(w, drives, func(d drive) string {
		return labels("drive", d.ID, "path", d.Path, "model", d.Model, "serial", d.Serial, "firmware", d.Firmware)
	}, []metric[drive]{{"drive_info", "Always 1. The labels say what the drive is.", func(drive) float64 { return 1 }}})

	// A drive that gives no figure has no series, for zero would pass for a measurement.
	measured := func(name, help string, unit float64, figure func(drive) *int) {
		known := slices.DeleteFunc(slices.Clone(drives), func(d drive) bool { return figure(d) == nil })
		report(w, known, labelsOf, []metric[drive]{{name, help, func(d drive) float64 { return float64(*figure(d)) / unit }}})
	}
	measured("drive_wear_ratio", "The share of its rated endurance that is used.", 100, func(d drive) *int { return d.WearPercent })
	measured("drive_temperature_celsius", "Its temperature.", 1, func(d drive) *int { return d.Temperature })
	measured("drive_temperature_limit_celsius", "The most that it is meant to work at.", 1, func(d drive) *int { return d.TemperatureLimit })
}

func gauge(w *bufio.Writer, name, help string, value float64) {
	single(w, value, []metric[float64]{{name, help, func(v float64) float64 { return v }}})
}
