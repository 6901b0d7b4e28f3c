package size

import (
	"strconv"
	"strings"
	"testing"
)

var meanings = map[string]int64{
	"0": 0, "4096": 4096, "010": 10, "512B": 512, "512 bytes": 512,
	"10G": 10 << 30, "10 GiB": 10 << 30, "10gi": 10 << 30, " 10\u00a0GiB\n": 10 << 30,
	"10GB": 10e9, "1kb": 1000, "1.5t": 3 << 39, ".5M": 1 << 19, "1PiB": 1 << 50,
	"0.1K": 103, "9007199254740993": 1<<53 + 1,
}

func TestParse(t *testing.T) {
	for text, want := range meanings {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for text, cause := range map[string]string{
		"": "not a size", "G": "not a size", "-1G": "not a size", "10 gigs": "not a size", "1e9": "not a size",
		"1 000": "not a size", "1.000.000": "not a size", "1,5G": "ambiguous", "1.000": "needs a unit",
		"8E": "too large", strings.Repeat("9", 65): "at most",
	} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("Parse(%q) = %d, %v; want an error saying %q", text, got, err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range meanings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		n, err := Parse(text)
		if err != nil {
			return
		}
		if again, err := Parse(strconv.FormatInt(n, 10)); n < 0 || again != n || err != nil {
			t.Fatalf("%q is %d, which reads back as %d, %v", text, n, again, err)
		}
	})
}
