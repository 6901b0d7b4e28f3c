package ui

import (
	"fmt"
	"html/template"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var functions = template.FuncMap{
	"bytes": inBytes, "count": humanize.Comma, "latency": inSeconds, "ago": humanize.Time, "when": when,
	"ratio": ratio, "share": share, "percent": percent, "words": words, "tone": tone, "sentence": sentence,
	"plural": plural, "base": path.Base, "join": strings.Join, "volumeOf": volumeOf, "phrases": phrases, "remedy": remedy,
	"timeLeft": timeLeft,
	"pair":     func(first, second any) []any { return []any{first, second} },
}

var byteUnits = []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}

// figure has three significant digits, or all of a larger whole number, and no trailing zeros.
func figure(x float64) string {
	switch {
	case x >= 99.95:
		return humanize.Comma(int64(x + 0.5))
	case x >= 9.995:
		return strings.TrimSuffix(strconv.FormatFloat(x, 'f', 1, 64), ".0")
	}
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(x, 'f', 2, 64), "0"), ".")
}

func inBytes(n int64) string {
	x, unit := float64(n), 0
	for ; x >= 1024; unit++ {
		x /= 1024
	}
	return figure(x) + " " + byteUnits[unit]
}

// exactBytes is for a field, where a rounded size would be taken for a change. Zero is empty.
func exactBytes(n int64) string {
	if n == 0 {
		return ""
	}
	unit := 0
	for ; n%1024 == 0; unit++ {
		n /= 1024
	}
	return fmt.Sprint(n, " ", byteUnits[unit])
}

func inSeconds(x float64) string {
	switch {
	case x >= 0.9995:
		return figure(x) + " s"
	case x >= 0.9995e-3:
		return figure(x*1e3) + " ms"
	}
	return figure(x*1e6) + " µs"
}

func timeLeft(seconds int64) string {
	const minute, hour = 60, 3600
	switch {
	case seconds >= hour:
		return fmt.Sprintf("%d h %d min left", seconds/hour, seconds%hour/minute)
	case seconds >= minute:
		return fmt.Sprintf("%d min left", seconds/minute)
	}
	return fmt.Sprintf("%d s left", seconds)
}

func when(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") }

func ratio(x float64) string { return fmt.Sprintf("%.1f", x) }

// share is part of whole, from 0 to 1.
func share(part, whole int64) float64 { return min(1, float64(part)/float64(max(whole, 1))) }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// words spells a state for people.
func words(state any) string {
	text := strings.NewReplacer("read_only", "read-only", "_", " ").Replace(fmt.Sprint(state))
	return capital(text)
}

func capital(text string) string {
	if text != "" && 'a' <= text[0] && text[0] <= 'z' {
		return strings.ToUpper(text[:1]) + text[1:]
	}
	return text
}

// sentence finishes a message. Only a common first word gets a capital: any other may be a name.
func sentence(message string) string {
	switch first, _, _ := strings.Cut(message, " "); first {
	case "a", "an", "the", "there", "this", "that", "it", "its", "your", "too", "no", "give", "choose", "drive", "volume", "host", "cache", "deleted", "nothing", "these":
		message = capital(message)
	}
	return strings.TrimSuffix(message, ".") + "."
}

// tone is the colour of a state.
func tone(state string) string {
	switch state {
	case "healthy", "online", "serving", "done":
		return "good"
	case "rebuilding", "evacuating", "opening", "running", "warning", "degraded":
		return "warn"
	case "failed", "missing", "down", "critical", "read_only":
		return "bad"
	}
	return "plain"
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return humanize.Comma(int64(n)) + " " + noun + "s"
}

// volumeOf drops the snapshot from volume@snapshot.
func volumeOf(name string) string {
	volume, _, _ := strings.Cut(name, "@")
	return volume
}

// A phrase is a run of prose, or of what is to be typed.
type phrase struct {
	Text  string
	Typed bool
}

// phrases splits text at its backquotes.
func phrases(text string) (all []phrase) {
	for i, part := range strings.Split(text, "`") {
		all = append(all, phrase{part, i%2 == 1})
	}
	return all
}
