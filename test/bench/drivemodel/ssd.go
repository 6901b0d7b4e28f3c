// Package drivemodel stands in for drives that the machine does not have: a timing model of an SSD,
// which runs in simulated time, and a real drive that can be made slow.
package drivemodel

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/sched"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

// The flash is that of MQSim's reference configuration (CMU-SAFARI/MQSim, ssdconfig.xml).
const (
	channels    = 8
	pageRead    = 75 * time.Microsecond
	pageProgram = 750 * time.Microsecond
	RequestSize = 4096
	busTransfer = RequestSize * time.Second / 333e6
	capacity    = 256 << 30

	// HostDepth is the queue of the Linux block layer, in which the paper's scheduler sat.
	HostDepth = 128
	requests  = 200_000
)

// An ssd is a timing model. A channel serves one eighth of the addresses, as the
// paper assumes. Each of its dies does one thing at a time, in order of arrival,
// so requests conflict, and a read waits behind a program.
type ssd struct {
	dies     int // on a channel
	dieFree  []time.Duration
	finishes completions
}

type job struct {
	sched.Request
	issued, done time.Duration
}

type completions []*job

func (c completions) Len() int           { return len(c) }
func (c completions) Less(i, j int) bool { return c[i].done < c[j].done }
func (c completions) Swap(i, j int)      { c[i], c[j] = c[j], c[i] }
func (c *completions) Push(j any)        { *c = append(*c, j.(*job)) }

func (c *completions) Pop() (j any) {
	j, *c = (*c)[len(*c)-1], (*c)[:len(*c)-1]
	return j
}

func (d *ssd) start(j *job, now time.Duration) {
	die := int(j.Offset/(capacity/channels))*d.dies + int(j.Offset/RequestSize)%d.dies
	busy := pageRead + busTransfer
	if j.Verb != drive.Read {
		busy = busTransfer + pageProgram
	}
	j.done = max(now, d.dieFree[die]) + busy
	d.dieFree[die] = j.done
	heap.Push(&d.finishes, j)
}

// A Pattern is one of the paper's six.
type Pattern struct {
	Name       string
	Writes     float64
	Sequential bool
}

// Simulate keeps the host's queue full, and returns the timings of reads and of writes.
func Simulate(p Pattern, policy sched.Policy, dies int) (reads, writes stats.Sample) {
	settings := sched.Default
	settings.Policy = policy
	queue, random := sched.NewQueue(capacity, settings), rand.New(rand.NewPCG(1, 1))
	d := ssd{dies: dies, dieFree: make([]time.Duration, channels*dies)}
	jobs, data := map[*sched.Request]*job{}, make([]byte, RequestSize)
	var now time.Duration
	for issued := int64(0); len(reads.Timings)+len(writes.Timings) < requests; {
		for ; len(jobs) < HostDepth; issued++ {
			j := &job{issued: now}
			if j.Data, j.Offset = data, issued*RequestSize; !p.Sequential {
				j.Offset = random.Int64N(capacity/RequestSize) * RequestSize
			}
			if random.Float64() < p.Writes {
				j.Verb = drive.Write
			}
			jobs[&j.Request] = j
			queue.Add(&j.Request, now)
		}
		for r := queue.Next(now); r != nil; r = queue.Next(now) {
			d.start(jobs[r], now)
		}
		j, into := heap.Pop(&d.finishes).(*job), &reads
		if now = j.done; j.Verb != drive.Read {
			into = &writes
		}
		into.Timings = append(into.Timings, stats.Timing{Due: j.issued, Latency: now - j.issued})
		queue.Done(&j.Request)
		delete(jobs, &j.Request)
	}
	reads.Elapsed, writes.Elapsed = now, now
	return reads, writes
}
