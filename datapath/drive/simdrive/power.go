package simdrive

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
)

// Power is the supply that a set of simulated drives shares. Its lock guards
// all of them, so a cut falls between two requests of one global order.
type Power struct {
	mu     sync.Mutex
	random *rand.Rand
	drives []*Drive
	fuse   int // writes and flushes left until the cut; 0 when none is planned
	off    bool
	// dying is how many more writes still reach a drive's cache after the cut.
	// They are the ones that were in flight on other drives.
	dying int
	// Dawdling lets other goroutines get ahead of some durable writes, as they do on real drives.
	Dawdling atomic.Bool
}

func (p *Power) dawdle() {
	const share, turns = 8, 16
	if p.Dawdling.Load() && rand.IntN(share) == 0 { // not the seeded source: no seed fixes the order of goroutines
		for range 1 + rand.IntN(turns) {
			runtime.Gosched()
		}
	}
}

// NewPower returns a supply whose every choice follows from seed.
func NewPower(seed uint64) *Power {
	return &Power{random: rand.New(rand.NewPCG(seed, 0))}
}

// CutAfter cuts the power in the middle of the nth write or flush from now.
func (p *Power) CutAfter(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fuse = n
}

// Cut cuts the power now.
func (p *Power) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.off = true
}

// IsOff reports whether the power has been cut.
func (p *Power) IsOff() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.off
}

// Restore ends a cut. Each drive keeps what was durable and a seeded share of the rest.
func (p *Power) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, d := range p.drives {
		d.loseCache()
	}
	p.off, p.fuse, p.dying = false, 0, 0
}

// burn counts one write or flush, and reports whether it reaches its drive at all.
func (p *Power) burn() bool {
	if p.off {
		p.dying--
		return p.dying >= 0
	}
	if p.fuse > 0 {
		if p.fuse--; p.fuse == 0 {
			p.off, p.dying = true, p.random.IntN(6)
		}
	}
	return true
}
