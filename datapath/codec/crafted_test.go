package codec

import (
	"runtime"
	"testing"
)

func TestFrameClaimsHugeLength(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := Decode(MinLZ, make([]byte, 4096), []byte("\xff\xff\xffy"))
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<20 {
		t.Fatalf("4 bytes allocated %d MiB: %v", (after.TotalAlloc-before.TotalAlloc)>>20, err)
	}
}
