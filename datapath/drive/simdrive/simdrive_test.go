package simdrive

import (
	"bytes"
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
)

func filled(value byte) []byte {
	return append(buffer.Aligned(base.BlockSize)[:0], bytes.Repeat([]byte{value}, base.BlockSize)...)
}

// Every crash test rests on this: a cut must keep what is durable, and really lose and tear the rest.
func TestPowerCutKeepsOnlyWhatIsDurable(t *testing.T) {
	const flushed, durable, cached = 0, 1, 2
	outcomes := map[string]int{}
	for seed := range uint64(100) {
		power := NewPower(seed)
		d := power.NewDrive("drive", 1<<20)
		do := func(verb drive.Verb, block int64, data []byte) []byte {
			if err := drive.Do(d, verb, block*base.BlockSize, data); err != nil {
				t.Fatal(err)
			}
			return data
		}
		do(drive.Write, flushed, filled(1))
		do(drive.Write, cached, filled(1))
		do(drive.Flush, 0, nil)
		do(drive.Write, cached, filled(2))
		do(drive.WriteDurable, durable, filled(1))
		if power.Cut(); drive.Do(d, drive.Flush, 0, nil) == nil || d.Changes() != 6 {
			t.Fatalf("seed %d: a flush worked without power, or %d changes were counted", seed, d.Changes())
		}
		power.Restore()
		if !bytes.Equal(do(drive.Read, flushed, filled(9)), filled(1)) || !bytes.Equal(do(drive.Read, durable, filled(9)), filled(1)) {
			t.Fatalf("seed %d: a durable write was lost", seed)
		}
		switch got := do(drive.Read, cached, filled(9)); {
		case bytes.Equal(got, filled(1)):
			outcomes["lost"]++
		case bytes.Equal(got, filled(2)):
			outcomes["kept"]++
		default:
			outcomes["torn"]++
		}
	}
	if len(outcomes) != 3 {
		t.Fatalf("cached writes were only %v", outcomes)
	}
}
