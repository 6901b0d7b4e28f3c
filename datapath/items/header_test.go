package items

import "testing"

func FuzzHeader(f *testing.F) {
	f.Add((&header{head: 32, imageBlocks: 1}).encode()[:72])
	f.Fuzz(func(t *testing.T, data []byte) {
		if h, err := decodeHeader(data); err == nil && h.stored {
			if again, err := decodeHeader(h.encode()); err != nil || again != h {
				t.Fatalf("%+v became %+v, %v", h, again, err)
			}
		}
	})
}
