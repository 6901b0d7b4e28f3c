package harness

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// AsSaved returns a text as various programs would save it, by a name for each way.
func AsSaved(text string) map[string][]byte {
	text = strings.TrimSuffix(text, "\n") + "\n"
	ending := func(end string) string { return strings.ReplaceAll(text, "\n", end) }
	windows := ending("\r\n")
	return map[string][]byte{
		"plain":                 []byte(text),
		"no last line end":      []byte(strings.TrimSuffix(text, "\n")),
		"CRLF":                  []byte(windows),
		"CR":                    []byte(ending("\r")),
		"CRLF converted twice":  []byte(ending("\r\r\n")),
		"UTF-8 with a mark":     []byte("\uFEFF" + windows),
		"UTF-16":                inUTF16(binary.LittleEndian, "\uFEFF"+windows),
		"UTF-16, big-endian":    inUTF16(binary.BigEndian, "\uFEFF"+windows),
		"UTF-16 without a mark": inUTF16(binary.LittleEndian, windows),
		"UTF-32":                inUTF32("\uFEFF" + windows),
		"trailing blanks":       []byte(ending(" \t\n") + "\n\n"),
		"indented":              []byte("\n    " + ending("\n    ")),
		"from a web page":       []byte(ending("\u00a0\n")),
		"joined by copy":        []byte(windows + "\x1a"),
	}
}

func inUTF16(order binary.AppendByteOrder, text string) (saved []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		saved = order.AppendUint16(saved, unit)
	}
	return saved
}

func inUTF32(text string) (saved []byte) {
	for _, r := range text {
		saved = binary.LittleEndian.AppendUint32(saved, uint32(r))
	}
	return saved
}
