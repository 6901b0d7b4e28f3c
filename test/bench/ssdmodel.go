package main

import (
	"container/heap"
	"math/rand/v2"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/sched"
)

// The flash is that of MQSim's reference configuration (CMU-SAFARI/MQSim, ssdconfig.xml).
const (
	modelChannels = 8
	pageRead      = 75 * time.Microsecond
	pageProgram   = 750 * time.Microsecond
	requestSize   = 4096
	busTransfer   = requestSize * time.Second / 333e6
	modelSize     = 256 << 30

	// modelHostDepth is the queue of the Linux block layer, in which the paper's scheduler sat.
	modelHostDepth = 128
	modelRequests  = 200_000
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
	die := int(j.Offset/(modelSize/modelChannels))*d.dies + int(j.Offset/requestSize)%d.dies
	busy := pageRead + busTransfer
	if j.Verb != drive.Read {
		busy = busTransfer + pageProgram
	}
	j.done = max(now, d.dieFree[die]) + busy
	d.dieFree[die] = j.done
	heap.Push(&d.finishes, j)
}

// A pattern is one of the paper's six.
type pattern struct {
	name       string
	writes     float64
	sequential bool
}

// simulate keeps the host's queue full, and returns the timings of reads and of writes.
func simulate(p pattern, policy sched.Policy, dies int) (reads, writes sample) {
	settings := sched.Default
	settings.Policy = policy
	queue, random := sched.NewQueue(modelSize, settings), rand.New(rand.NewPCG(1, 1))
	d := ssd{dies: dies, dieFree: make([]time.Duration, modelChannels*dies)}
	jobs, data := map[*sched.Request]*job{}, make([]byte, requestSize)
	var now time.Duration
	for issued := int64(0); len(reads.timings)+len(writes.timings) < modelRequests; {
		for ; len(jobs) < modelHostDepth; issued++ {
			j := &job{issued: now}
			if j.Data, j.Offset = data, issued*requestSize; !p.sequential {
				j.Offset = random.Int64N(modelSize/requestSize) * requestSize
			}
			if random.Float64() < p.writes {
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
		into.timings = append(into.timings, timing{j.issued, now - j.issued})
		queue.Done(&j.Request)
		delete(jobs, &j.Request)
	}
	reads.elapsed, writes.elapsed = now, now
	return reads, writes
}
