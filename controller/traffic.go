package controller

import (
	"sync/atomic"
	"time"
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

func (t Traffic) plus(o Traffic) Traffic {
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

// Each volume has its own meter, so that hosts of different volumes share no counter.
type meter struct{ reads, writes tally }

type tally struct{ count, bytes, time atomic.Int64 }

var started = time.Now()

// uptime reads one clock, where time.Now reads two.
func uptime() time.Duration { return time.Since(started) }

func (t *tally) add(bytes int, began time.Duration) {
	t.count.Add(1)
	t.bytes.Add(int64(bytes))
	t.time.Add(int64(uptime() - began))
}

func (m *meter) read() Traffic {
	return Traffic{
		m.reads.count.Load(), m.writes.count.Load(), m.reads.bytes.Load(), m.writes.bytes.Load(),
		time.Duration(m.reads.time.Load()).Seconds(), time.Duration(m.writes.time.Load()).Seconds(),
	}
}

// Traffic is the sum over all volumes, past and present. Caches count their own.
func (a *Array) Traffic() Traffic {
	a.mu.RLock()
	defer a.mu.RUnlock()
	sum := a.purgedTraffic
	for _, volumes := range []*index[*volume]{&a.volumes, &a.bin.byAge} {
		for _, v := range volumes.Scan {
			sum = sum.plus(v.meter.read())
		}
	}
	return sum
}
