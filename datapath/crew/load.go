package crew

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// A command counts as much as commandBlocks blocks, and busyCommands a second keep a quarter of a core busy.
	commandBlocks, busyCommands = 8, 5000
	sampleEvery                 = 10 * time.Millisecond
	// The two rates forget the past over these times.
	busyMemory, writeMemory = 100 * time.Millisecond, 2 * time.Second
)

// Load measures what hosts ask of the array. It needs no goroutine: whoever asks brings it up to date.
type Load struct {
	blocks, written atomic.Int64

	mu                      sync.Mutex
	sampled, lastActive     time.Time
	seenBlocks, seenWritten int64
	commands, writeRate     float64 // a second
}

// NewLoad returns the load of an array that has just been busy.
func NewLoad() *Load { return &Load{sampled: time.Now(), lastActive: time.Now()} }

// NoteCommand counts a command that touches so many blocks.
func (l *Load) NoteCommand(blocks int) { l.blocks.Add(int64(commandBlocks + blocks)) }

// NoteWritten counts bytes of new data.
func (l *Load) NoteWritten(bytes int64) { l.written.Add(bytes) }

// sample requires l.mu.
func (l *Load) sample() {
	elapsed, blocks, written := time.Since(l.sampled), l.blocks.Load(), l.written.Load()
	if blocks != l.seenBlocks {
		l.lastActive = time.Now()
	}
	if elapsed < sampleEvery {
		return
	}
	follow := func(mean *float64, amount float64, memory time.Duration) {
		*mean += (amount/elapsed.Seconds() - *mean) * -math.Expm1(-elapsed.Seconds()/memory.Seconds())
	}
	follow(&l.commands, float64(blocks-l.seenBlocks)/commandBlocks, busyMemory)
	// A rise is followed at once, since room has to be made before it is needed.
	if amount := float64(written - l.seenWritten); amount/elapsed.Seconds() > l.writeRate {
		follow(&l.writeRate, amount, busyMemory)
	} else {
		follow(&l.writeRate, amount, writeMemory)
	}
	l.sampled, l.seenBlocks, l.seenWritten = time.Now(), blocks, written
}

// Busy is 0 without hosts, and rises to 1 at the load from which background work would be in their way.
func (l *Load) Busy() float64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sample()
	return min(1, l.commands/(busyCommands*float64(runtime.GOMAXPROCS(0))))
}

// WriteRate returns the bytes of new data a second.
func (l *Load) WriteRate() float64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sample()
	return l.writeRate
}

// Idle returns for how long no host has been seen.
func (l *Load) Idle() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sample()
	return time.Since(l.lastActive)
}
