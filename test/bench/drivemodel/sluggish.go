package drivemodel

import (
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

// SlowDelay is how long a sluggish drive holds a request.
const SlowDelay = 20 * time.Millisecond

// A Sluggish drive holds each request back while it is told to.
type Sluggish struct {
	drive.Drive
	Slow atomic.Bool
}

func (d *Sluggish) Start(r *drive.Request) {
	if !d.Slow.Load() {
		d.Drive.Start(r)
		return
	}
	time.AfterFunc(SlowDelay, func() {
		d.Drive.Start(r)
		d.Kick()
	})
}
