package mail

import (
	"bytes"
	"net/mail"
	"testing"
)

func FuzzNoTextAddsAHeader(f *testing.F) {
	f.Add("Ann <a@b.test>; c@d.test", "x\r\nBcc: e@f.test\r\n\r\n.\r\n")
	f.Add("a@b.test\r\nBcc: e@f.test", "\xff=?utf-8?q?=0A?=")
	f.Fuzz(func(t *testing.T, typed, text string) {
		to, err := ParseAddresses(typed)
		if err != nil {
			to = []string{"a@b.test"}
		}
		composed := Letter{ID: "1", Sender: text, From: to[0], To: to, Subject: text, Body: text}.compose()
		read, err := mail.ReadMessage(bytes.NewReader(composed))
		if err != nil || len(read.Header) != 9 {
			t.Fatalf("%v:\n%s", err, composed)
		}
		if recipients, err := read.Header.AddressList("To"); err != nil || len(recipients) != len(to) {
			t.Errorf("%v:\n%s", err, composed)
		}
		for line := range bytes.Lines(composed) {
			if len(line) > 1000 {
				t.Errorf("a line has %d bytes", len(line))
			}
		}
	})
}
