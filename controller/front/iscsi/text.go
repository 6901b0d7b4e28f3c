package iscsi

import (
	"strings"
	"unicode/utf8"
)

// A pair is one key=value of a login or text PDU.
type pair struct{ key, value string }

const (
	answerRejected      = "Reject"
	answerNotUnderstood = "NotUnderstood"
	answerIrrelevant    = "Irrelevant"
)

func parseText(text []byte) ([]pair, error) {
	if len(text) > 0 && text[len(text)-1] != 0 {
		return nil, violation("text that does not end with a null")
	}
	if !utf8.Valid(text) {
		return nil, violation("text that is not UTF-8")
	}
	var pairs []pair
	for item := range strings.SplitSeq(string(text), "\x00") {
		if item == "" {
			continue
		}
		key, value, found := strings.Cut(item, "=")
		if !found || key == "" || len(key) > maxKeyLength {
			return nil, violation("%.80q is not a key and a value", item)
		}
		if len(pairs) == maxKeys {
			return nil, violation("more than %d keys", maxKeys)
		}
		pairs = append(pairs, pair{key, value})
	}
	return pairs, nil
}

func encodeText(pairs []pair) []byte {
	var text []byte
	for _, p := range pairs {
		text = append(text, p.key+"="+p.value+"\x00"...)
	}
	return text
}
