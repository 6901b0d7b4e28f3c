package passphrase

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const sample = "crème brûlée  #1"

func TestAFileMeansOnePassphraseHoweverItWasSaved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	for way, saved := range harness.AsSaved(sample) {
		if err := os.WriteFile(path, saved, 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := FromFile(path); got != sample || err != nil {
			t.Errorf("%s: %q, %v", way, got, err)
		}
	}
	t.Setenv(Variable, "\uFEFF"+sample+" \r")
	if got, err := FromVariable(Variable); got != sample || err != nil {
		t.Errorf("the variable: %q, %v", got, err)
	}
}

func TestWhatCouldBeMisreadIsRefusedAndNotQuoted(t *testing.T) {
	for saved, words := range map[string]string{
		" \r\n":                        "no passphrase",
		"# a comment\ns3cr3t words\n":  "several lines",
		"s3cr3t cr\xe8me":              "UTF-8",
		strings.Repeat("s3cr3t ", 999): "too long",
	} {
		if _, err := Read("the file", strings.NewReader(saved)); err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "s3cr3t") {
			t.Errorf("%.30q: %v", saved, err)
		}
	}
	if _, err := FromFile("s3cr3t words"); err == nil || strings.Contains(err.Error(), "s3cr3t") {
		t.Errorf("a passphrase in the place of its file: %v", err)
	}
	t.Setenv(Variable, " ")
	if _, err := FromVariable(Variable); err == nil {
		t.Error("a blank variable passes for none, and would leave a new array plain")
	}
}

func FuzzRead(f *testing.F) {
	for _, saved := range harness.AsSaved(sample) {
		f.Add(saved)
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		first, err := Read("the file", bytes.NewReader(saved))
		if err != nil || len(first) > maxSaved {
			return
		}
		if second, err := Read("the file", strings.NewReader(first)); second != first || err != nil {
			t.Fatalf("%q, saved again in UTF-8, is read as %q: %v", first, second, err)
		}
	})
}
