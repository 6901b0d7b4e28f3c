package block

import (
	"bytes"
	"fmt"
)

// A MismatchError is the index of the first byte that was not as expected.
type MismatchError int64

func (e MismatchError) Error() string { return fmt.Sprintf("the data differs at byte %d", int64(e)) }

// compare checks got against the bytes of want from an index on.
func compare(got, want []byte, from int64) error {
	if bytes.HasPrefix(want[from:], got) {
		return nil
	}
	var same int64
	for got[same] == want[from+same] {
		same++
	}
	return MismatchError(from + same)
}

// CompareAndWrite writes p if the volume holds want, which is as long. No change comes between.
func CompareAndWrite(d Device, want, p []byte, off int64, fua bool) error {
	return amend(d, p, off, fua, func(present []byte, at int64) error { return compare(present, want, at) })
}

// Or sets in the volume the bits that are set in p, which it overwrites. No change comes between.
func Or(d Device, p []byte, off int64, fua bool) error {
	return amend(d, p, off, fua, func(present []byte, at int64) error {
		for i, b := range present {
			p[at+int64(i)] |= b
		}
		return nil
	})
}

// amend shows what p would replace to visit, piece by piece, and then writes p. It does not use
// the shared Scratch: a cluster's heartbeats must not queue behind a copy.
func amend(d Device, p []byte, off int64, fua bool, visit func(present []byte, at int64) error) error {
	const piece = 16 << 10
	return d.WriteIf(func() error {
		present := make([]byte, min(len(p), piece))
		for at := 0; at < len(p); at += piece {
			present = present[:min(piece, len(p)-at)]
			if err := d.Read(present, off+int64(at)); err != nil {
				return err
			}
			if err := visit(present, int64(at)); err != nil {
				return err
			}
		}
		return nil
	}, p, off, fua)
}
