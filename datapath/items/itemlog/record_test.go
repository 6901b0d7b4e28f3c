package itemlog

import (
	"bytes"
	"testing"
)

func FuzzRecord(f *testing.F) {
	heading, value := appendHeading(nil, &Heading{Key: []byte("key"), Flags: 7, CAS: 9}, 5), []byte("value")
	seed := make([]byte, lengthOf(heading, value))
	fill(seed, heading, value)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		data = bytes.Clone(data)
		if h, line := decodeHeading(data); line > 0 && h.Length <= len(data) {
			seal(1, Grain, data[:h.Length])
			var r Record
			if misplaced, ok := r.decode(1, 2*Grain, data), r.decode(1, Grain, data); !ok || misplaced || len(r.Reply) > h.Length {
				t.Fatalf("decoded %t, and %t in another place", ok, misplaced)
			}
		}
	})
}
