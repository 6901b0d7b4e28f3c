package blocktest

import (
	"testing"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

// ExpectReturned fails the test if a front end still holds a buffer of any of the pools.
func ExpectReturned(tb testing.TB, pools ...*buffer.Pool) {
	for _, pool := range pools {
		whole := pool.TryGet(int(pool.Limit()))
		if whole == nil {
			tb.Fatalf("buffers of the %d-byte pool were not returned", pool.Limit())
		}
		whole.Release()
	}
}
