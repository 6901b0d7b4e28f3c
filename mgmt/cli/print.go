package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/mgmt/size"
)

func present[T any](s *Session, answer T, describe func(*Session, T)) error {
	if !s.options.JSON {
		describe(s, answer)
		return nil
	}
	encoder := json.NewEncoder(s.out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(answer)
}

func (s *Session) say(format string, args ...any) {
	fmt.Fprintln(s.out, shell.Printable(fmt.Sprintf(format, args...)))
}

// A table says how to print objects of one kind, a row each.
type table[T any] struct {
	header []string
	row    func(T) []string
	empty  string // printed instead of no rows
}

func (t table[T]) print(s *Session, objects ...T) {
	if len(objects) == 0 {
		s.say("%s", t.empty)
		return
	}
	rows := [][]string{t.header}
	for _, object := range objects {
		rows = append(rows, t.row(object))
	}
	s.columns(rows)
}

func (t table[T]) one(s *Session, object T) { t.print(s, object) }

func (s *Session) columns(rows [][]string) {
	aligned := tabwriter.NewWriter(s.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(shell.Printable(cell), "-")
		}
		fmt.Fprintln(aligned, strings.Join(cells, "\t"))
	}
	_ = aligned.Flush() // as unchecked as any printing
}

func inBytes(n int64) string { return size.Bytes(n).String() }

func inBytesIfKnown(n *int64) string {
	if n == nil {
		return ""
	}
	return inBytes(*n)
}

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

func bar(share float64) string {
	const width = 30
	filled := min(max(int(share*width), 0), width)
	return "[" + strings.Repeat("#", filled) + strings.Repeat("-", width-filled) + "]"
}

func localTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.Local().Format(time.DateTime)
}
