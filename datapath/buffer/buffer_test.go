package buffer

import "testing"

func TestPoolKeepsItsLimit(t *testing.T) {
	pool := NewPool(16 << 10)
	held := pool.Get(9 << 10) // rounds up to the whole limit
	if len(held.Bytes) != 9<<10 || misalignment(held.Bytes) != 0 {
		t.Fatalf("got %d bytes, misaligned by %d", len(held.Bytes), misalignment(held.Bytes))
	}
	if pool.TryGet(1) != nil {
		t.Fatal("lent more than the limit")
	}
	held.Release()
	pool.Get(1 << 20).Release() // above the limit: proceeds alone
	if pool.TryGet(16<<10) == nil {
		t.Fatal("released bytes did not return")
	}
}

func TestRenewLeavesOldMemoryBehind(t *testing.T) {
	b := NewPool(1 << 20).Get(100)
	old := b.Bytes
	b.Renew()
	old[0] = 2
	if len(b.Bytes) != 100 || b.Bytes[0] != 0 {
		t.Fatalf("got %d bytes starting with %d", len(b.Bytes), b.Bytes[0])
	}
}
