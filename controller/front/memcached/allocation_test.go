// The race detector makes pools drop buffers.
//go:build !race

package memcached

import (
	"io"
	"testing"
)

func TestAGetAllocatesNothing(t *testing.T) {
	value := realText(t, 4096)
	r, _ := onDrives(t, "auto", map[string]string{"k": value})
	for request, length := range map[string]int{
		"get k\r\n": len(valueReply("k", value)) + 2, "mg k v\r\n": len("VA 4096\r\n\r\n") + 4096, encodePacket(0x00, 0, nil, "k", ""): 24 + 4 + 4096,
	} {
		c, sent, reply := r.dial(), []byte(request), make([]byte, length)
		// The average is rounded down, which passes over background work.
		if n := testing.AllocsPerRun(2000, func() {
			_, _ = c.Write(sent)
			_, _ = io.ReadFull(c, reply)
		}); n > 0 {
			t.Errorf("%q allocates %v times", request, n)
		}
	}
}
