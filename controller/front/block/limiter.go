package block

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// burst is how much unused allowance is saved up, so that an uneven load reaches its limit.
	burst = 100 * time.Millisecond
	// MaxWait is below the 30 s at which hosts abort a command.
	MaxWait = 20 * time.Second
)

// Limits are for one second. Zero is no limit.
type Limits struct {
	IOPS      int64 `json:"iops,omitempty"`
	Bandwidth int64 `json:"bandwidth,omitempty"`
}

// A Limiter holds a volume to its limits, over all its hosts. It tells a command when to start
// rather than making it wait, so that a front end can put off lending it a buffer: otherwise the
// slowest volumes would come to hold them all. The zero value has no limits.
type Limiter struct {
	active atomic.Bool

	mu     sync.Mutex
	limits Limits
	next   time.Time // when all that was admitted will have been paid for
}

// Set changes the limits, and forgives what is owed under the old ones.
func (l *Limiter) Set(limits Limits) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if limits != l.limits {
		l.limits, l.next = limits, time.Time{}
		l.active.Store(limits != Limits{})
	}
}

// Admit books a command that moves so many bytes, and returns when it may start: the zero time
// for now. It books nothing and returns false if that is further off than MaxWait.
func (l *Limiter) Admit(bytes int) (start time.Time, ok bool) {
	if !l.active.Load() {
		return time.Time{}, true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	wait := max(time.Until(l.next), -burst)
	if wait > MaxWait {
		return time.Time{}, false
	}
	if wait > 0 {
		start = l.next
	} else if wait == -burst {
		l.next = time.Now().Add(-burst)
	}
	l.next = l.next.Add(max(cost(1, l.limits.IOPS), cost(bytes, l.limits.Bandwidth)))
	return start, true
}

func cost(amount int, rate int64) time.Duration {
	if rate == 0 {
		return 0
	}
	return time.Duration(amount) * time.Second / time.Duration(rate)
}
