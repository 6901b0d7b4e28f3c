package metrics

import (
	"bufio"
	"slices"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/controller/workload"
)

type consumer = workload.Consumer

var (
	arrayTraffic  = trafficMetrics("array", func(o status) stats.Traffic { return o.Traffic }, true)
	volumeTraffic = trafficMetrics("volume", func(o volume) stats.Traffic { return o.Traffic }, true)
	hostTraffic   = trafficMetrics("host", func(o host) stats.Traffic { return o.Traffic }, true)
)

func trafficMetrics[T any](kind string, of func(T) stats.Traffic, limited bool) []metric[T] {
	all := []metric[T]{
		{kind + "_reads_total", "Reads.", func(o T) float64 { return float64(of(o).Reads) }},
		{kind + "_writes_total", "Writes.", func(o T) float64 { return float64(of(o).Writes) }},
		{kind + "_read_bytes_total", "What was read.", func(o T) float64 { return float64(of(o).ReadBytes) }},
		{kind + "_write_bytes_total", "What was written.", func(o T) float64 { return float64(of(o).WriteBytes) }},
		{kind + "_read_seconds_total", "Time in reads.", func(o T) float64 { return of(o).ReadSeconds }},
		{kind + "_write_seconds_total", "Time in writes.", func(o T) float64 { return of(o).WriteSeconds }},
	}
	if !limited {
		return all
	}
	return append(all, []metric[T]{
		{kind + "_read_held_seconds_total", "The part of the time in reads for which a volume's limits held them.", func(o T) float64 { return of(o).ReadHeldSeconds }},
		{kind + "_write_held_seconds_total", "The part of the time in writes for which a volume's limits held them.", func(o T) float64 { return of(o).WriteHeldSeconds }},
	}...)
}

func p99Metrics(kind string) []metric[consumer] {
	return []metric[consumer]{
		{kind + "_read_p99_seconds", "The 99th percentile of reads, in the worst 10 seconds of the last minute.", func(o consumer) float64 { return o.ReadP99 }},
		{kind + "_write_p99_seconds", "The 99th percentile of writes, in the worst 10 seconds of the last minute.", func(o consumer) float64 { return o.WriteP99 }},
	}
}

var pairMetrics = []metric[consumer]{
	{"host_volume_iops", "One host's commands a second to one volume, over the last minute.", consumer.IOPS},
	{"host_volume_bytes_per_second", "What those read and wrote.", consumer.Bandwidth},
}

// writeLoad gives what was idle for the last minute no gauges.
func writeLoad(w *bufio.Writer, a *controller.Array) {
	counts, paths := a.Catalog.Engine.DriveTraffic(), map[string]string{}
	members := slices.DeleteFunc(a.Members.List(), func(d drive) bool { return counts[d.ID] == nil })
	for _, d := range members {
		paths[d.ID] = d.Path
	}
	report(w, members, func(d drive) string { return labels("drive", d.ID, "path", d.Path) },
		trafficMetrics("drive", func(d drive) stats.Traffic { return stats.OfDrive(counts[d.ID]) }, false))

	load, _ := a.History.Rank(workload.Question{Span: workload.LastMinute}) // it is a sound question
	present := func(all []consumer) []consumer {
		return slices.DeleteFunc(all, func(c consumer) bool { return slices.Contains([]string{c.Host, c.Volume, c.Drive}, workload.Gone) })
	}
	single(w, consumer{Figures: load.Array}, p99Metrics("array"))
	report(w, present(load.Volumes), func(c consumer) string { return labels("volume", c.Volume) }, p99Metrics("volume"))
	report(w, present(load.Hosts), func(c consumer) string { return labels("host", c.Host) }, p99Metrics("host"))
	report(w, present(load.Drives), func(c consumer) string { return labels("drive", c.DriveID, "path", paths[c.DriveID]) }, p99Metrics("drive"))
	report(w, present(load.Pairs), func(c consumer) string { return labels("host", c.Host, "volume", c.Volume) }, pairMetrics)
}
