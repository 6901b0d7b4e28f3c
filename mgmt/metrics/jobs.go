package metrics

import (
	"bufio"
	"slices"

	"github.com/basalt-storage/basalt/controller/jobs"
)

type job = jobs.Job

var jobMetrics = []metric[job]{
	{"job_progress_ratio", "How far a running job has got.", func(o job) float64 { return o.Progress }},
	{"job_bytes_per_second", "Its recent rate.", func(o job) float64 { return float64(o.BytesPerSecond) }},
	{"job_paused", "It is paused.", func(o job) float64 { return truth(o.Paused) }},
}

// writeJobs has no label named job, which is Prometheus's own.
func writeJobs(w *bufio.Writer, all []job) {
	labelsOf := func(j job) string { return labels("id", j.ID, "kind", j.Kind) }
	all = slices.DeleteFunc(all, func(j job) bool { return j.State != jobs.Running })
	report(w, all, labelsOf, jobMetrics)
	report(w, slices.DeleteFunc(all, func(j job) bool { return j.SecondsLeft == nil }), labelsOf,
		[]metric[job]{{"job_remaining_seconds", "The time left at that rate.", func(o job) float64 { return float64(*o.SecondsLeft) }}})
}
