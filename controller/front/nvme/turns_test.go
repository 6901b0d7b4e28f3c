package nvme

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/block/blocktest"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/test/nvmehost"
)

// A gated volume's limits hold every command until one moment.
type gated struct {
	*blocktest.Device
	opens    time.Time
	bookings atomic.Int32
}

func (g *gated) Admit(int) (time.Time, bool) {
	g.bookings.Add(1)
	return g.opens, true
}

const floodQueues, floodDepth, floodSize = 8, 64, maxInCapsule

// flood sends twice the writes that the reserve has room for, all to a gated volume.
func flood(t *testing.T, wait time.Duration, then func(r *rig, q *nvmehost.Queue)) (*rig, *gated, []byte) {
	r := start(t, func(r *rig) {
		config, timeouts := r.server.config, r.server.timeouts
		config.Buffers = buffer.NewPool(128 << 20) // the least that takes the largest capsules
		r.server = NewServer(config)
		r.server.timeouts = timeouts
	})
	limited, target := &gated{Device: blocktest.New("limited", volumeSize), opens: time.Now().Add(wait)}, r.Target
	r.change(func(units map[uint16]block.Device) { units[2] = limited })
	target.Namespace = 2
	data := r.data(floodSize)
	var queues sync.WaitGroup
	for i, q := range r.connect(nvmehost.Options{}, floodQueues).Queues {
		queues.Go(func() {
			for n := range floodDepth {
				r.ok(q.Submit(target.Write(data, int64(i*floodDepth+n)*floodSize)))
			}
			then(r, q)
		})
	}
	queues.Wait()
	return r, limited, data
}

func TestALimitedVolumeHoldsUpNoOther(t *testing.T) {
	r, limited, data := flood(t, time.Hour, func(r *rig, q *nvmehost.Queue) { r.expect(q, r.Read(make([]byte, 4096), 0), 0) })
	if spare := r.server.allowance.Reserve.TryGet(len(data)); spare == nil {
		t.Error("the limited volume has taken the whole reserve")
	} else {
		spare.Release()
	}
	if limited.Allocated() != 0 {
		t.Error("a write has not waited for its turn")
	}
}

func TestAWriteThatIsSentAgainHasKeptItsTurn(t *testing.T) {
	var retries atomic.Int32
	_, limited, _ := flood(t, 2*time.Second, func(r *rig, q *nvmehost.Queue) {
		for left := floodDepth; left > 0; left-- {
			c, err := q.Next()
			if r.ok(err); c.Status == 0x300 {
				retries.Add(1)
				left++
				r.ok(q.Submit(c))
			} else if c.Status != 0 {
				r.Errorf("a write has status %#x", c.Status)
			}
		}
	})
	const writes = floodQueues * floodDepth
	if limited.bookings.Load() != writes || retries.Load() >= writes || limited.Allocated() != writes*floodSize {
		t.Errorf("%d writes took %d bookings and %d retries, and stored %d bytes", writes, limited.bookings.Load(), retries.Load(), limited.Allocated())
	}
}
