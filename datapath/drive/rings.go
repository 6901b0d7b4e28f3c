package drive

import (
	"runtime"
	"sync"
)

// coresPerRing keeps a ring's lock, and the goroutine that reaps it, from bounding a large machine.
const coresPerRing = 2

// rings are the process's, and are dealt to drives in turn.
var rings struct {
	sync.Mutex
	all   []*ring
	dealt int
}

// nextRing returns nil where io_uring is missing or forbidden, as in most containers.
func nextRing() *ring {
	rings.Lock()
	defer rings.Unlock()
	if len(rings.all) < max(1, runtime.GOMAXPROCS(0)/coresPerRing) {
		if r, err := newRing(); err == nil {
			rings.all = append(rings.all, r)
			go r.reapForever()
			return r
		}
	}
	if len(rings.all) == 0 {
		return nil
	}
	rings.dealt++
	return rings.all[rings.dealt%len(rings.all)]
}

func ringsInUse() []*ring {
	rings.Lock()
	defer rings.Unlock()
	return rings.all
}
