// Package textfile reads what people hand the array: keys, certificates, tokens and settings.
//
// Notepad, PowerShell and mail programs each save the same text as other bytes. They are undone here,
// once, so that no parser has to know of them. Errors never quote the text, which may be a secret.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// maxGrowth is how many times longer a file may be than its text. UTF-32 makes it four, and line ends add to that.
const maxGrowth = 8

// wideEncodings has UTF-32 first, since its little-endian mark begins with UTF-16's.
var wideEncodings = []struct {
	mark string
	encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", littleEndian},
	{"\xfe\xff", bigEndian},
}

var (
	littleEndian = utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	bigEndian    = utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
)

// Read returns the [Decode]d text of a file or a pipe, which may come to limit bytes. Its errors name the file.
func Read(path string, limit int) (string, error) { return ReadAs(path, limit, Decode) }

// ReadAs is Read for a file that may also have a binary form, which decode turns into text.
func ReadAs(path string, limit int, decode func([]byte) string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	saved, err := io.ReadAll(io.LimitReader(file, maxGrowth*int64(limit)+1))
	if err != nil {
		return "", err
	}
	text := decode(saved)
	if len(text) > limit || len(saved) > maxGrowth*limit {
		return "", fmt.Errorf("%s: longer than %d bytes", path, limit)
	}
	return text, nil
}

// Decode returns [Tidy] text in UTF-8. It guesses no code page: such bytes are left for the parser,
// which passes over them in a comment and refuses them elsewhere.
func Decode(saved []byte) string {
	if wide := encodingOf(saved); wide != nil {
		saved, _ = wide.NewDecoder().Bytes(saved) // these decoders put U+FFFD for what is malformed
	}
	return Tidy(string(saved))
}

// encodingOf is nil for what needs no decoding.
func encodingOf(saved []byte) encoding.Encoding {
	for _, wide := range wideEncodings {
		if bytes.HasPrefix(saved, []byte(wide.mark)) {
			return wide.Encoding
		}
	}
	// UTF-16 without a mark is known by its first two characters, if they are ASCII.
	switch {
	case len(saved) < 4 || len(saved)%2 != 0:
		return nil
	case saved[0] != 0 && saved[1] == 0 && saved[2] != 0 && saved[3] == 0:
		return littleEndian
	case saved[0] == 0 && saved[1] != 0 && saved[2] == 0 && saved[3] != 0:
		return bigEndian
	}
	return nil
}

// lineEnds begins with what comes of converting a file for Windows twice.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Tidy ends lines with \n alone, and removes what cannot be seen from both ends of each line and of the whole.
func Tidy(text string) string {
	lines := strings.Split(lineEnds.Replace(text), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimFunc(line, isUnseen)
	}
	return strings.Trim(strings.Join(lines, "\n"), "\n")
}

func isUnseen(r rune) bool {
	const byteOrderMark, zeroWidthSpace, endOfFile = '\uFEFF', '\u200B', '\x1a' // Windows's `copy a+b` adds the last
	return unicode.IsSpace(r) || r == byteOrderMark || r == zeroWidthSpace || r == endOfFile
}

// Value is for a variable that a shell has filled from a file, as in "$(cat FILE)". The shell leaves the
// byte-order mark and the carriage return, and drops the zeros of UTF-16. Blanks stay: a password may end in one.
func Value(text string) string {
	for _, mark := range []string{"\uFEFF", "\xff\xfe", "\xfe\xff"} {
		text = strings.TrimPrefix(text, mark)
	}
	return strings.TrimRight(text, "\r\n")
}
