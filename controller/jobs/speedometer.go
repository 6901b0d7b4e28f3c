package jobs

import (
	"math"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/engine"
)

// speedWindow is the time over which a rate is taken.
const speedWindow = 30 * time.Second

// A Speedometer says how fast long work has lately gone. Its times are uptimes.
type Speedometer struct {
	mu      sync.Mutex
	latest  engine.Progress
	samples []progressSample // the first is the last from before the window
}

type progressSample struct {
	at   time.Duration
	done int64
}

// Note starts afresh if the work has, or if its size is not known.
func (s *Speedometer) Note(now time.Duration, p engine.Progress) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest.Total == 0 || p.Total == 0 || p.Done < s.latest.Done {
		s.samples = nil
	}
	s.latest = p
	s.sample(now)
}

func (s *Speedometer) sample(now time.Duration) {
	if n := len(s.samples); n == 0 || now-s.samples[n-1].at >= time.Second {
		s.samples = append(s.samples, progressSample{now, s.latest.Done})
	}
	for len(s.samples) > 1 && now-s.samples[1].at >= speedWindow {
		s.samples = s.samples[1:]
	}
}

// Read gives no time left for work that stands still.
func (s *Speedometer) Read(now time.Duration) (bytesPerSecond int64, secondsLeft *int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sample(now)
	first := s.samples[0]
	if now <= first.at || s.latest.Done == first.done {
		return 0, nil
	}
	rate := float64(s.latest.Done-first.done) / (now - first.at).Seconds()
	return int64(rate), new(int64(math.Ceil(float64(max(0, s.latest.Total-s.latest.Done)) / rate)))
}
