package textfile_test

import (
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestTheLimitIsOnTheTextHoweverItIsSaved(t *testing.T) {
	const text = "one wörd 𝄞 and others"
	path := filepath.Join(t.TempDir(), "file")
	for way, saved := range harness.AsSaved(text) {
		if err := os.WriteFile(path, saved, 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := textfile.Read(path, len(text)); got != text || err != nil {
			t.Errorf("%s: %q, %v", way, got, err)
		}
		if _, err := textfile.Read(path, len(text)-1); err == nil || !strings.HasPrefix(err.Error(), path+": longer than") {
			t.Errorf("%s, a byte too long: %v", way, err)
		}
	}
}

func TestAFileIsNeverTakenInPart(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("first"+strings.Repeat(" ", 1000)+"second"), 0o600); err != nil {
		t.Fatal(err)
	}
	if text, err := textfile.Read(path, 20); err == nil {
		t.Errorf("got %q", text)
	}
}

func TestJoinedFilesKeepEveryBlock(t *testing.T) {
	one := string(pem.EncodeToMemory(&pem.Block{Type: "THING", Bytes: make([]byte, 100)}))
	bare := strings.TrimSpace(one)
	for _, text := range []string{one + one, bare + bare, "\uFEFF" + one + "\uFEFF" + one, bare + "\uFEFF" + bare, "Caf\xe9\n" + one + "a note\n" + one} {
		for way, saved := range harness.AsSaved(text) {
			if blocks, err := textfile.PEM(textfile.Decode(saved)); len(blocks) != 2 || len(blocks[1].Bytes) != 100 {
				t.Errorf("%s: %d blocks, %v, of %q", way, len(blocks), err, text)
			}
		}
	}
	for _, text := range []string{one + one[:60], one[:60] + "\n" + one, strings.Replace(one, "AAAA", "A?AA", 1)} {
		if _, err := textfile.PEM(text); !errors.Is(err, textfile.ErrDamagedPEM) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAValueKeepsItsBlanks(t *testing.T) {
	for _, given := range []string{" a b ", "\uFEFF a b \r", "\xff\xfe a b \r", " a b \r\n"} {
		if got := textfile.Value(given); got != " a b " {
			t.Errorf("%q became %q", given, got)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, saved := range harness.AsSaved("-----BEGIN A-----\nAAAA\n-----END A-----") {
		f.Add(saved)
	}
	f.Fuzz(func(t *testing.T, saved []byte) {
		text := textfile.Decode(saved)
		if textfile.Tidy(text) != text || strings.Contains(text, "\r") {
			t.Fatalf("%q is not tidy", text)
		}
		if blocks, err := textfile.PEM(text); err == nil && slices.Contains(blocks, nil) {
			t.Fatalf("%q has an empty block", text)
		}
		if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			return
		}
		// Without a mark, UTF-16 is known only by an ASCII beginning.
		text = textfile.Tidy("ab" + text)
		for way, again := range harness.AsSaved(text) {
			if got := textfile.Decode(again); !slices.Equal(strings.Fields(got), strings.Fields(text)) {
				t.Errorf("%s: %q became %q", way, text, got)
			}
		}
	})
}
