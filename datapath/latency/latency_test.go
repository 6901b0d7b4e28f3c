package latency

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestPercentilesAreNearTheTrueOnes(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 2))
	for typical := 5 * time.Microsecond; typical < 5*time.Second; typical *= 3 {
		var tally Tally
		times := make([]time.Duration, 10000)
		for i := range times {
			times[i] = time.Duration(dice.ExpFloat64() * float64(typical))
			tally.Note(0, times[i])
		}
		slices.Sort(times)
		if got, want := tally.Times.Quantile(0.99), times[9899]; math.Abs(float64(got)/float64(want)-1) > 0.05 {
			t.Errorf("p99 is %v, not %v", got, want)
		}
	}
}

func TestEveryTimeHasABucket(t *testing.T) {
	for b := range Buckets {
		if Bucket(startOf(b)) != b || Bucket(startOf(b+1)-1) != b {
			t.Errorf("bucket %d is not from %v to %v", b, startOf(b), startOf(b+1))
		}
	}
	if Bucket(-1) != 0 || Bucket(math.MaxInt64) != Buckets-1 {
		t.Error("an extreme time is misplaced")
	}
}
