package boot

import (
	"strings"
	"testing"
)

func FuzzKernelLine(f *testing.F) {
	for record, want := range map[string]string{
		"3,412,1500000,-;nvme0: I/O error\n SUBSYSTEM=nvme\n": "kernel [1.500] nvme0: I/O error\n",
		"6,413,1600000,-;only information\n":                  "",
		"3;no time":                                           "",
	} {
		if got := kernelLine([]byte(record)); got != want {
			f.Errorf("%q gives %q", record, got)
		}
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, record string) {
		if line := kernelLine([]byte(record)); strings.Count(line, "\n") > 1 {
			t.Errorf("%q is several lines", line)
		}
	})
}
