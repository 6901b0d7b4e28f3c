package paging

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"time"
)

// maxDepth is how far into an object fields are looked for. It ends the search in a type that holds itself.
const maxDepth = 5

type kind int

const (
	textKind kind = iota
	numberKind
	truthKind
	timeKind
)

// A value is text or a number. Truth counts as 0 or 1, and a time in microseconds.
type value struct {
	text   string // in lower case
	number float64
}

func (v value) compare(other value) int {
	return cmp.Or(cmp.Compare(v.number, other.number), cmp.Compare(v.text, other.text))
}

// A field is something about an object by which a list can be sorted or filtered.
type field struct {
	name string // as in JSON, with a dot after each object or list that it is in
	kind kind
	path []int // the index in each struct on the way
	// counts is set where the field is a list of objects, and stands for their number.
	counts bool
}

// fieldsOf lists what JSON shows of a type, and so nothing that is kept from the API.
func fieldsOf(t reflect.Type, within field) []field {
	switch {
	case len(within.path) > maxDepth:
		return nil
	case t == reflect.TypeFor[time.Time]():
		within.kind = timeKind
	case t.Kind() == reflect.Struct:
		return membersOf(t, within)
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Struct:
		return append([]field{{within.name, numberKind, within.path, true}}, fieldsOf(t.Elem(), within)...)
	case t.Kind() == reflect.Slice, t.Kind() == reflect.Pointer:
		return fieldsOf(t.Elem(), within)
	case t.Kind() == reflect.String:
		within.kind = textKind
	case t.Kind() == reflect.Bool:
		within.kind = truthKind
	case t.ConvertibleTo(reflect.TypeFor[float64]()):
		within.kind = numberKind
	default:
		return nil
	}
	return []field{within}
}

func membersOf(t reflect.Type, within field) (all []field) {
	for i := range t.NumField() {
		member := t.Field(i)
		name, _, _ := strings.Cut(member.Tag.Get("json"), ",")
		if !member.IsExported() || name == "-" {
			continue
		}
		inner := field{name: within.name, path: append(slices.Clip(within.path), i)}
		if name != "" || !member.Anonymous {
			inner.name = strings.TrimPrefix(within.name+"."+cmp.Or(name, strings.ToLower(member.Name)), ".")
		}
		all = append(all, fieldsOf(member.Type, inner)...)
	}
	return all
}

// findField lets the ending of a size's or a time's name be left out.
func findField(all []field, name string) (field, bool) {
	for _, ending := range []string{"", "_bytes", "_at"} {
		if i := slices.IndexFunc(all, func(f field) bool { return strings.EqualFold(f.name, name+ending) }); i >= 0 {
			return all[i], true
		}
	}
	return field{}, false
}

// has reports whether one of the field's values in an object passes a test. It has several where its
// path goes through a list, and none where JSON would leave it out as unknown.
func (f field) has(object reflect.Value, passes func(value) bool) bool {
	switch {
	case object.Kind() == reflect.Pointer:
		return !object.IsNil() && f.has(object.Elem(), passes)
	case object.Kind() == reflect.Slice && f.counts && len(f.path) == 0:
		return passes(value{number: float64(object.Len())})
	case object.Kind() == reflect.Slice:
		for i := range object.Len() {
			if f.has(object.Index(i), passes) {
				return true
			}
		}
		return false
	case len(f.path) > 0:
		member := object.Field(f.path[0])
		f.path = f.path[1:]
		return f.has(member, passes)
	}
	v, known := f.kind.read(object)
	return known && passes(v)
}

func (k kind) read(leaf reflect.Value) (v value, known bool) {
	switch {
	case k == timeKind:
		t, _ := reflect.TypeAssert[time.Time](leaf) // its kind says so
		return value{number: float64(t.UnixMicro())}, !t.IsZero()
	case k == textKind:
		v.text = strings.ToLower(leaf.String())
	case leaf.CanInt():
		v.number = float64(leaf.Int())
	case leaf.CanUint():
		v.number = float64(leaf.Uint())
	case leaf.CanFloat():
		v.number = leaf.Float()
	case leaf.Bool():
		v.number = 1
	}
	return v, true
}
