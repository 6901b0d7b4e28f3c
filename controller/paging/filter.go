package paging

import (
	"errors"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// The limits of a filter: its length, and its words and comparisons together.
const MaxFilterBytes, MaxFilterTerms = 1024, 16

var (
	comparisonForm = regexp.MustCompile(`^([a-zA-Z][\w.]*)(!=|<=|>=|=|<|>)(.*)$`)
	// People write "size > 10 GiB" as readily as "size>10GiB".
	spacedSign = regexp.MustCompile(`\s+(!=|<=|>=|=|<|>)\s+`)
	spacedUnit = regexp.MustCompile(`(?i)([=<>][\d.]+)\s+([kmgtp]?i?b|[kmgtp])(\s|$)`)
)

// A filter keeps the objects that have all its words, and for which all its comparisons hold.
type filter struct {
	words       []string // in lower case
	comparisons []comparison
}

type comparison struct {
	field field
	sign  string
	with  value
}

func parseFilter(q Query, fields []field) (f filter, err error) {
	if len(q.Filter) > MaxFilterBytes {
		return f, refusal.New(refusal.Invalid, "a filter has at most %d bytes", MaxFilterBytes)
	}
	terms := strings.Fields(spacedUnit.ReplaceAllString(spacedSign.ReplaceAllString(q.Filter, "$1"), "$1$2 "))
	if len(terms) > MaxFilterTerms {
		return f, refusal.New(refusal.Invalid, "a filter has at most %d words and comparisons", MaxFilterTerms)
	}
	for _, term := range terms {
		var name, sign, operand string
		if parts := comparisonForm.FindStringSubmatch(term); parts != nil {
			name, sign, operand = parts[1], parts[2], parts[3]
		}
		switch field, known := findField(fields, name); {
		case sign == "", !known && sign == "=": // the audit log is full of words such as size=1G
			f.words = append(f.words, strings.ToLower(term))
		case !known:
			return f, noSuchField(fields, "filter", name)
		default:
			with, err := field.kind.parse(operand, q.parseSize)
			if err != nil {
				return f, refusal.New(refusal.Invalid, "the filter cannot compare %s with %.80q: %v", field.name, operand, err)
			}
			f.comparisons = append(f.comparisons, comparison{field, sign, with})
		}
	}
	return f, nil
}

func (k kind) parse(text string, parseSize func(string) (int64, error)) (value, error) {
	switch k {
	case textKind:
		return value{text: strings.ToLower(text)}, nil
	case truthKind:
		if number, known := map[string]float64{"false": 0, "no": 0, "true": 1, "yes": 1}[strings.ToLower(text)]; known {
			return value{number: number}, nil
		}
		return value{}, errors.New("give true or false")
	case timeKind:
		for _, layout := range []string{time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04:05", time.RFC3339} {
			if t, err := time.Parse(layout, strings.ToUpper(text)); err == nil {
				return value{number: float64(t.UnixMicro())}, nil
			}
		}
		return value{}, errors.New("give a time in UTC, such as 2026-03-01 or 2026-03-01T14:00")
	}
	if number, err := strconv.ParseFloat(text, 64); err == nil && !math.IsNaN(number) {
		return value{number: number}, nil
	}
	if parseSize == nil {
		return value{}, errors.New("give a number")
	}
	size, err := parseSize(text)
	return value{number: float64(size)}, err
}

// holds needs one of the field's values to compare as asked or, for !=, none to be equal.
func (c comparison) holds(object reflect.Value) bool {
	if c.sign == "!=" {
		return !c.field.has(object, func(v value) bool { return v == c.with })
	}
	return c.field.has(object, func(v value) bool { return strings.IndexByte(c.sign, "<=>"[1+v.compare(c.with)]) >= 0 })
}
