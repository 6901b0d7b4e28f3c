package itemlog

import (
	"sync"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

const (
	// checkLasts bounds the one doubt that an edition leaves: that the kernel has dropped a page,
	// and another program that reads the same drive has had it read again, wrongly.
	checkLasts = 5 * time.Second
	// maxFindings of the longest keys take under 1.5 MiB. They are of large values, so they stand for gigabytes.
	maxFindings = 4096
)

// checked remembers the records whose pages a conduit has lately found to be right.
type checked struct {
	mu       sync.Mutex
	since    time.Time
	findings map[Position]finding
}

type finding struct {
	edition drive.Edition
	key     string
	expires uint32
	reply   int // its length
}

func (c *checked) get(at Position) finding {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.since) > checkLasts {
		c.findings, c.since = map[Position]finding{}, time.Now()
	}
	return c.findings[at]
}

// put follows a get.
func (c *checked) put(at Position, found finding) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.findings[at]; known || len(c.findings) < maxFindings {
		c.findings[at] = found
	}
}
