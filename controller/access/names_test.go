package access

import (
	"slices"
	"strings"
	"testing"
)

func FuzzNormalIQNs(f *testing.F) {
	for _, seed := range []string{"iqn.2026-01.test:one", " IQN.1991-05.com.microsoft:WIN_1 ", "InitiatorName=eui.02004567A425678D", "naa.\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		names, err := normalIQNs([]string{typed})
		if err != nil {
			return
		}
		again, err := normalIQNs(names)
		if err != nil || !slices.Equal(names, again) || strings.ContainsAny(names[0], " ,=\x00\n") {
			t.Fatalf("%q became %q, and then %q, %v", typed, names, again, err)
		}
	})
}
