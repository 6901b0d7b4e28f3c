package mode

import "testing"

func TestCompressionIsLightOnlyWhileHeavyWritesSaturateARoomyArray(t *testing.T) {
	const cores, heavy, trickle = 4, 64 << 20, 1 << 20
	var e Effort
	for i, step := range []struct {
		sample                Sample
		allowed, ample, light bool
	}{
		{Sample{Utilisation: 72, Written: heavy}, true, true, false},
		{Sample{Utilisation: 99, Written: trickle}, true, true, false},
		{Sample{Utilisation: 99, Written: heavy}, true, false, false},
		{Sample{Utilisation: 99, Written: heavy}, false, true, false},
		{Sample{Utilisation: 99, Written: heavy}, true, true, true},
		{Sample{Utilisation: 70, Written: heavy}, true, true, true},
		{Sample{Utilisation: 45, Written: heavy}, true, true, false},
		{Sample{Utilisation: 70, Written: heavy}, true, true, false},
	} {
		e.Allow(step.allowed)
		if e.Observe(step.sample, cores, step.ample); e.Light() != step.light {
			t.Errorf("step %d: light is %t", i, e.Light())
		}
	}
}
