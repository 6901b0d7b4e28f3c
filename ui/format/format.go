// Package format spells sizes, times, states and messages for people, in Go and in the templates alike.
package format

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var byteUnits = []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}

// Figure has three significant digits, or all of a larger whole number, and no trailing zeros.
func Figure(x float64) string {
	switch {
	case x >= 99.95:
		return humanize.Comma(int64(x + 0.5))
	case x >= 9.995:
		return strings.TrimSuffix(strconv.FormatFloat(x, 'f', 1, 64), ".0")
	}
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(x, 'f', 2, 64), "0"), ".")
}

func Bytes(n int64) string {
	x, unit := float64(n), 0
	for ; x >= 1024; unit++ {
		x /= 1024
	}
	return Figure(x) + " " + byteUnits[unit]
}

// Rate is of bytes a second.
func Rate(x float64) string { return Bytes(int64(x)) + "/s" }

// ExactBytes is for a field, where a rounded size would be taken for a change. Zero is empty.
func ExactBytes(n int64) string {
	if n == 0 {
		return ""
	}
	unit := 0
	for ; n%1024 == 0; unit++ {
		n /= 1024
	}
	return fmt.Sprint(n, " ", byteUnits[unit])
}

func Seconds(x float64) string {
	switch {
	case x >= 0.9995:
		return Figure(x) + " s"
	case x >= 0.9995e-3:
		return Figure(x*1e3) + " ms"
	}
	return Figure(x*1e6) + " µs"
}

func TimeLeft(seconds int64) string {
	const minute, hour = 60, 3600
	switch {
	case seconds >= hour:
		return fmt.Sprintf("%d h %d min left", seconds/hour, seconds%hour/minute)
	case seconds >= minute:
		return fmt.Sprintf("%d min left", seconds/minute)
	}
	return fmt.Sprintf("%d s left", seconds)
}

func When(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") }

func Ratio(x float64) string { return fmt.Sprintf("%.1f", x) }

// Share is part of whole, from 0 to 1.
func Share(part, whole int64) float64 { return min(1, float64(part)/float64(max(whole, 1))) }

func Percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// Words spells a state for people.
func Words(state any) string {
	text := strings.NewReplacer("read_only", "read-only", "_", " ").Replace(fmt.Sprint(state))
	return capital(text)
}

func capital(text string) string {
	if text != "" && 'a' <= text[0] && text[0] <= 'z' {
		return strings.ToUpper(text[:1]) + text[1:]
	}
	return text
}

// Sentence finishes a message. Only a common first word gets a capital: any other may be a name.
func Sentence(message string) string {
	switch first, _, _ := strings.Cut(message, " "); first {
	case "a", "an", "the", "there", "this", "that", "it", "its", "your", "too", "no", "give", "choose", "drive", "volume", "host", "cache", "deleted", "nothing", "these", "erasing", "encrypting", "whoever", "under", "remote", "bucket":
		message = capital(message)
	}
	return strings.TrimSuffix(message, ".") + "."
}

// Tone is the colour of a state.
func Tone(state string) string {
	switch state {
	case "healthy", "online", "serving", "done":
		return "good"
	case "rebuilding", "evacuating", "opening", "running", "warning", "degraded":
		return "warn"
	case "failed", "missing", "down", "critical", "read_only", "locked":
		return "bad"
	}
	return "plain"
}

func Plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return humanize.Comma(int64(n)) + " " + noun + "s"
}

// VolumeOf drops the snapshot from volume@snapshot.
func VolumeOf(name string) string {
	volume, _, _ := strings.Cut(name, "@")
	return volume
}

// A Phrase is a run of prose, or of what is to be typed.
type Phrase struct {
	Text  string
	Typed bool
}

// Phrases splits text at its backquotes.
func Phrases(text string) (all []Phrase) {
	for i, part := range strings.Split(text, "`") {
		all = append(all, Phrase{part, i%2 == 1})
	}
	return all
}
