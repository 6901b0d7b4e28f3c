package syslog

import (
	"bytes"
	"strings"
	"testing"
)

func FuzzAMessageIsOneBoundedLineOfASCII(f *testing.F) {
	f.Add("a\n<0>1 b\x00\xff")
	f.Add(strings.Repeat("é", maxMessage))
	f.Fuzz(func(t *testing.T, value string) {
		line := Message{Host: "array", ID: "test", Fields: [][2]string{{"first", value}, {"second", value}}}.format()
		if len(line) > maxMessage || bytes.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '~' }) || bytes.Contains(line, []byte(" first=")) != (value != "") {
			t.Errorf("%q", line)
		}
	})
}
