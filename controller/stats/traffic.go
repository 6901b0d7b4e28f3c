// Package stats counts and describes what the array is doing: hosts' traffic, what reduction saves, and
// the datapath's switch, cache and schedulers. None of it is stored on the drives.
package stats

import (
	"time"

	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Traffic counts reads and writes since the controller started. Their time is that spent in the
// datapath and held by a volume's limits. The network's is not in it.
type Traffic struct {
	Reads            int64   `json:"reads"`
	Writes           int64   `json:"writes"`
	ReadBytes        int64   `json:"read_bytes"`
	WriteBytes       int64   `json:"write_bytes"`
	ReadSeconds      float64 `json:"read_seconds"`
	WriteSeconds     float64 `json:"write_seconds"`
	ReadHeldSeconds  float64 `json:"read_held_seconds" doc:"The part of read_seconds for which a volume's limits held the commands."`
	WriteHeldSeconds float64 `json:"write_held_seconds"`
}

// OfDrive describes a drive's counts.
func OfDrive(t *shelf.Traffic) Traffic {
	return Traffic{
		Reads: t.Reads.Count, Writes: t.Writes.Count, ReadBytes: t.Reads.Bytes, WriteBytes: t.Writes.Bytes,
		ReadSeconds: t.Reads.Time.Seconds(), WriteSeconds: t.Writes.Time.Seconds(),
	}
}

// Plus adds two counts.
func (t Traffic) Plus(o Traffic) Traffic {
	return Traffic{
		t.Reads + o.Reads, t.Writes + o.Writes, t.ReadBytes + o.ReadBytes, t.WriteBytes + o.WriteBytes,
		t.ReadSeconds + o.ReadSeconds, t.WriteSeconds + o.WriteSeconds, t.ReadHeldSeconds + o.ReadHeldSeconds, t.WriteHeldSeconds + o.WriteHeldSeconds,
	}
}

// Minus takes away an earlier count.
func (t Traffic) Minus(o Traffic) Traffic {
	return Traffic{
		t.Reads - o.Reads, t.Writes - o.Writes, t.ReadBytes - o.ReadBytes, t.WriteBytes - o.WriteBytes,
		t.ReadSeconds - o.ReadSeconds, t.WriteSeconds - o.WriteSeconds, t.ReadHeldSeconds - o.ReadHeldSeconds, t.WriteHeldSeconds - o.WriteHeldSeconds,
	}
}

// Rates is traffic over a while.
type Rates struct {
	ReadIOPS       float64 `json:"read_iops"`
	WriteIOPS      float64 `json:"write_iops"`
	ReadBandwidth  float64 `json:"read_bandwidth" doc:"Bytes a second."`
	WriteBandwidth float64 `json:"write_bandwidth"`
	ReadLatency    float64 `json:"read_latency_seconds" doc:"The mean, or 0 if there were no reads."`
	WriteLatency   float64 `json:"write_latency_seconds"`
	ReadHeld       float64 `json:"read_held_seconds" doc:"The part of that mean for which a volume's limits held the commands."`
	WriteHeld      float64 `json:"write_held_seconds"`
}

// Since returns the rates between an earlier count and this one.
func (t Traffic) Since(before Traffic, elapsed time.Duration) Rates {
	d := t.Minus(before)
	reads, writes, seconds := float64(d.Reads), float64(d.Writes), elapsed.Seconds()
	return Rates{
		quotient(reads, seconds), quotient(writes, seconds), quotient(float64(d.ReadBytes), seconds), quotient(float64(d.WriteBytes), seconds),
		quotient(d.ReadSeconds, reads), quotient(d.WriteSeconds, writes), quotient(d.ReadHeldSeconds, reads), quotient(d.WriteHeldSeconds, writes),
	}
}

// IOPS is of reads and writes together, and so are Bandwidth, Latency and Held.
func (r Rates) IOPS() float64      { return r.ReadIOPS + r.WriteIOPS }
func (r Rates) Bandwidth() float64 { return r.ReadBandwidth + r.WriteBandwidth }
func (r Rates) Latency() float64   { return r.meanOf(r.ReadLatency, r.WriteLatency) }
func (r Rates) Held() float64      { return r.meanOf(r.ReadHeld, r.WriteHeld) }

func (r Rates) meanOf(ofReads, ofWrites float64) float64 {
	return quotient(ofReads*r.ReadIOPS+ofWrites*r.WriteIOPS, r.IOPS())
}

func quotient(dividend, divisor float64) float64 {
	if dividend <= 0 || divisor <= 0 {
		return 0
	}
	return dividend / divisor
}
