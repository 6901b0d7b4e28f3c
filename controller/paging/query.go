package paging

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/refusal"
)

// maxRankText is how much of a text decides its place. It keeps a cursor short, and is more than any name has.
const maxRankText = 256

// A Query chooses objects from a whole list, and orders them. Its zero value keeps all, in their usual order.
type Query struct {
	Sort   string `query:"sort" maxLength:"128" doc:"A field of the items, such as size_bytes. A minus before it puts the largest first."`
	Filter string `query:"filter" maxLength:"1024" doc:"Words that an item must have, and comparisons such as size_bytes>1TiB, with spaces between."`

	parseSize func(string) (int64, error)
}

// ReadSizesWith lets a filter's numbers have units.
func (q *Query) ReadSizesWith(parse func(string) (int64, error)) { q.parseSize = parse }

// Select applies a query to objects that are at hand. Words are looked for in the given text of each.
func Select[T any](all []T, q Query, text func(T) string) ([]T, error) {
	if q.Sort == "" && q.Filter == "" {
		return all, nil
	}
	s, err := newSelection(q, text)
	if err != nil {
		return nil, err
	}
	type place struct {
		rank []byte
		was  int
	}
	var places []place
	for i := range all {
		if s.keeps(&all[i]) {
			places = append(places, place{s.rank(&all[i]), i})
		}
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Or(bytes.Compare(a.rank, b.rank), a.was-b.was) })
	chosen := make([]T, len(places))
	for i, p := range places {
		chosen[i] = all[p.was]
	}
	return chosen, nil
}

// A selection is a query that has been checked against a type.
type selection[T any] struct {
	filter
	fields     []field
	text       func(T) string // nil for every field that is text
	by         *field         // nil for the usual order
	descending bool
}

func newSelection[T any](q Query, text func(T) string) (s selection[T], err error) {
	s.fields, s.text = fieldsOf(reflect.TypeFor[T](), field{}), text
	if sort := strings.TrimSpace(q.Sort); sort != "" {
		sort, s.descending = strings.CutPrefix(sort, "-")
		by, known := findField(s.fields, sort)
		if !known {
			return s, noSuchField(s.fields, "sort", sort)
		}
		s.by = &by
	}
	s.filter, err = parseFilter(q, s.fields)
	return s, err
}

func noSuchField(all []field, verb, name string) error {
	var names []string
	for _, f := range all {
		names = append(names, f.name)
	}
	return refusal.New(refusal.Invalid, "there is no field %.80q to %s by: choose from %s", name, verb, strings.Join(names, ", "))
}

func (s selection[T]) keeps(object *T) bool {
	if slices.ContainsFunc(s.comparisons, func(c comparison) bool { return !c.holds(reflect.ValueOf(object)) }) {
		return false
	}
	if len(s.words) == 0 {
		return true
	}
	text := s.textOf(object)
	return !slices.ContainsFunc(s.words, func(word string) bool { return !strings.Contains(text, word) })
}

func (s selection[T]) textOf(object *T) string {
	if s.text != nil {
		return strings.ToLower(s.text(*object))
	}
	var texts []string
	for _, f := range s.fields {
		if f.kind == textKind {
			f.has(reflect.ValueOf(object), func(v value) bool {
				texts = append(texts, v.text)
				return false
			})
		}
	}
	return strings.Join(texts, " ")
}

// rank returns bytes that sort as the objects are to. No rank is the start of another, so a key may
// follow it. An object with several values goes by its first, and one with none comes last either way.
func (s selection[T]) rank(object *T) []byte {
	const known, unknown, signBit = 0, 1, 1 << 63
	if s.by == nil {
		return nil
	}
	var v value
	if !s.by.has(reflect.ValueOf(object), func(first value) bool { v = first; return true }) {
		return []byte{unknown}
	}
	rank := append(make([]byte, 0, 9+len(v.text)), known)
	switch bits := math.Float64bits(v.number); {
	case s.by.kind == textKind:
		rank = append(append(rank, strings.ReplaceAll(v.text[:min(len(v.text), maxRankText)], "\x00", " ")...), 0)
	case bits&signBit != 0:
		rank = binary.BigEndian.AppendUint64(rank, ^bits)
	default:
		rank = binary.BigEndian.AppendUint64(rank, bits|signBit)
	}
	for i := 1; s.descending && i < len(rank); i++ {
		rank[i] = ^rank[i]
	}
	return rank
}
