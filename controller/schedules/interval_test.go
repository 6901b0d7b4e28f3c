package schedules

import "testing"

func FuzzInterval(f *testing.F) {
	for typed, want := range map[string]string{
		"15m": "15m", " 6  Hours": "6h", "daily": "1d", "120min": "2h", "14D": "2w", "1 week": "1w",
		"1M": "", "0h": "", "90": "", "1.5h": "", "30s": "", "1h30m": "", "999999w": "", "": "", "monthly": "",
	} {
		if got, err := parseInterval(typed); (err != nil) != (want == "") || err == nil && formatInterval(got) != want {
			f.Errorf("%q is %v, %v", typed, got, err)
		}
		f.Add(typed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		if interval, err := parseInterval(typed); err == nil {
			if again, err := parseInterval(formatInterval(interval)); err != nil || again != interval {
				t.Fatalf("%v came back as %v, %v", interval, again, err)
			}
		}
	})
}
