package loss

import (
	"testing"

	"github.com/basalt-storage/basalt/datapath/engine"
)

func TestALossIsClippedToItsVolume(t *testing.T) {
	lost := engine.Loss{Spans: []engine.Span{{Offset: 0, Length: 4096}, {Offset: 8192, Length: 8192}}, Bytes: 12288}
	for _, c := range []struct {
		size, bytes int64
		summary     string
		beyond      bool
	}{
		{8192, 4096, "0-4095", true},
		{8704, 4608, "0-4095, 8192-8703", true},
		{12800, 8704, "0-4095, 8192-12799", false},
		{1 << 20, 12288, "0-4095, 8192-16383", false},
	} {
		if e := Within(lost, c.size); e.Bytes != c.bytes || e.Summary(2) != c.summary || Beyond(lost, c.size) != c.beyond {
			t.Errorf("in %d bytes: %+v, and beyond is %v", c.size, e, Beyond(lost, c.size))
		}
	}
	lost.Bytes, lost.Widened = 8192, true
	if e := Within(lost, 1<<20); e.Bytes != 8192 || !e.Widened || e.Summary(1) != "0-4095 and 1 more" {
		t.Errorf("widened: %+v", e)
	}
}
