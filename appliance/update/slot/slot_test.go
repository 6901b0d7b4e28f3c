package slot

import (
	"strings"
	"testing"
)

// One release writes a record, and the boot loader and the next release read it.
func TestTheRecordIsPinned(t *testing.T) {
	record := Record{Armed, "1f", Health{"healthy", 6, 2}, false}
	const text = "# GRUB Environment Block\nstate=a\nboot=1f\narray=healthy\ndrives=6\naddresses=2\n"
	preamble := Preamble(record)
	if got := string(preamble[RecordAt:][:RecordSize]); got != text+strings.Repeat("#", RecordSize-len(text)) || len(preamble) != BundleAt {
		t.Errorf("the record is %q, in %d bytes", got, len(preamble))
	}
	if got := ParseRecord([]byte(text + "later=1\n##")); got != record {
		t.Errorf("it is read as %+v", got)
	}
	record.Unattended = true
	if got := record.Bytes(); !strings.HasPrefix(string(got), text+"unattended=yes\n#") || ParseRecord(got) != record {
		t.Errorf("with a TPM, the record is %q", got)
	}
}

// Confirming writes back what was read.
func FuzzRecord(f *testing.F) {
	f.Add(Record{Tried, "1f", Health{"healthy", 6, 2}, true}.Bytes())
	f.Fuzz(func(t *testing.T, sector []byte) {
		record := ParseRecord(sector)
		record.State = record.State.Successor()
		if written := record.Bytes(); len(written) != RecordSize || !ParseRecord(written).State.IsConfirmed() {
			t.Errorf("%+v is written as %q", record, written)
		}
	})
}
