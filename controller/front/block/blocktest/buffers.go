package blocktest

import (
	"testing"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

// ExpectReturned fails the test if a front end still holds a buffer of any of the pools.
func ExpectReturned(tb testing.TB, pools ...*buffer.Pool) {
	const largest = 32 << 20
	for _, pool := range pools {
		for left := pool.Limit(); left > 0; left -= largest {
			part := pool.TryGet(int(min(left, largest)))
			if part == nil {
				tb.Fatalf("buffers of the %d-byte pool were not returned", pool.Limit())
			}
			defer part.Release()
		}
	}
}
