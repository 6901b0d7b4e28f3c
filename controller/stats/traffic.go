// Package stats counts and describes what the array is doing: hosts' traffic and its history, what
// reduction saves, and the datapath's switch, cache and schedulers. None of it is stored on the drives.
package stats

import (
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
)

// Traffic counts hosts' reads and writes since the controller started. Time is that spent in the
// datapath: the network's, and waits for a volume's limits, are not in it.
type Traffic struct {
	Reads        int64   `json:"reads"`
	Writes       int64   `json:"writes"`
	ReadBytes    int64   `json:"read_bytes"`
	WriteBytes   int64   `json:"write_bytes"`
	ReadSeconds  float64 `json:"read_seconds"`
	WriteSeconds float64 `json:"write_seconds"`
}

// Plus adds two counts.
func (t Traffic) Plus(o Traffic) Traffic {
	return Traffic{
		t.Reads + o.Reads, t.Writes + o.Writes, t.ReadBytes + o.ReadBytes, t.WriteBytes + o.WriteBytes,
		t.ReadSeconds + o.ReadSeconds, t.WriteSeconds + o.WriteSeconds,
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
}

// Since returns the rates between an earlier count and this one.
func (t Traffic) Since(before Traffic, elapsed time.Duration) Rates {
	reads, writes, seconds := float64(t.Reads-before.Reads), float64(t.Writes-before.Writes), elapsed.Seconds()
	return Rates{
		quotient(reads, seconds), quotient(writes, seconds),
		quotient(float64(t.ReadBytes-before.ReadBytes), seconds), quotient(float64(t.WriteBytes-before.WriteBytes), seconds),
		quotient(t.ReadSeconds-before.ReadSeconds, reads), quotient(t.WriteSeconds-before.WriteSeconds, writes),
	}
}

func quotient(dividend, divisor float64) float64 {
	if dividend <= 0 || divisor <= 0 {
		return 0
	}
	return dividend / divisor
}

// A Meter counts one volume's traffic, so that hosts of different volumes share no counter.
type Meter struct{ Reads, Writes Tally }

// A Tally counts commands of one kind.
type Tally struct{ count, bytes, time atomic.Int64 }

// Add counts a command that began at an uptime, and ends now.
func (t *Tally) Add(bytes int, began time.Duration) {
	t.count.Add(1)
	t.bytes.Add(int64(bytes))
	t.time.Add(int64(clock.Uptime() - began))
}

// AddBytes counts the data of a command that Add will count without it.
func (t *Tally) AddBytes(bytes int) { t.bytes.Add(int64(bytes)) }

// Read returns the counts so far.
func (m *Meter) Read() Traffic {
	return Traffic{
		m.Reads.count.Load(), m.Writes.count.Load(), m.Reads.bytes.Load(), m.Writes.bytes.Load(),
		time.Duration(m.Reads.time.Load()).Seconds(), time.Duration(m.Writes.time.Load()).Seconds(),
	}
}
