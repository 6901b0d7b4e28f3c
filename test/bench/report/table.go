// Package report writes results: tables in Markdown for standard output, the figures in their
// cells, and plots in SVG. Progress goes to standard error, so that the tables can be kept alone.
package report

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"
)

// A Table is printed as Markdown that is also aligned, to be read in a terminal or pasted in docs.
type Table [][]string

func (t *Table) AddRow(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	*t = append(*t, texts)
}

func (t Table) String() string {
	lines := make([]string, len(t))
	var rule strings.Builder
	for column := range t[0] {
		width := 0
		for _, row := range t {
			width = max(width, utf8.RuneCountInString(row[column]))
		}
		format, edge := "| %*s ", ":"
		if column == 0 {
			format, edge = "| %-*s ", "-"
		}
		for i, row := range t {
			lines[i] += fmt.Sprintf(format, width, row[column])
		}
		rule.WriteString("|" + strings.Repeat("-", width+1) + edge)
	}
	return strings.Join(slices.Insert(lines, 1, rule.String()), "|\n") + "|\n"
}

func Progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
