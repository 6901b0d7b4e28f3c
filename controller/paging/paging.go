// Package paging cuts lists into pages, and sorts and filters them. A page ends at a key and not at a
// count, so objects may come and go while a client follows a list.
//
// A [Query] names fields as the REST API does. They are found by reflection, so that every list, and
// every field that an object gains, can be sorted and filtered without a table to keep in step.
package paging

import (
	"encoding/hex"

	"github.com/tidwall/btree"
)

// MaxItems bounds one page.
const MaxItems = 1000

// A Cursor asks for one page of a list.
type Cursor struct {
	After string `query:"after" maxLength:"4096" doc:"The value of next on the page before, which had the same sort."`
	Limit int    `query:"limit" minimum:"1" maximum:"1000" default:"1000" doc:"The most items on the page."`
	Query
}

// A Page is part of a list. Objects that exist throughout are listed exactly once, whatever else
// comes and goes between pages, unless the value by which they are sorted changes.
type Page[T any] struct {
	Items []T    `json:"items" nullable:"false"`
	Next  string `json:"next,omitempty" doc:"Pass it as after for the next page. The last page has none."`

	refusal error
}

// Refusal says why the page is empty, if its cursor's query makes no sense for these objects.
func (p Page[T]) Refusal() error { return p.refusal }

// An Index keeps objects in the order in which they are listed. Its zero value is empty.
type Index[T any] = btree.Map[string, T]

// Of describes the objects on one page of an index.
func Of[T, V any](all *Index[T], at Cursor, describe func(T) V) Page[V] {
	if at.Limit <= 0 || at.Limit > MaxItems {
		at.Limit = MaxItems
	}
	if at.Sort == "" && at.Filter == "" {
		return cut(all, at, describe)
	}
	s, err := newSelection[V](at.Query, nil)
	if err != nil {
		return Page[V]{Items: []V{}, refusal: err}
	}
	// The rank goes before the key, so a sorted list is cut as any other is, and ties keep their usual order.
	var chosen Index[*V]
	for key, object := range all.Scan {
		if described := new(describe(object)); s.keeps(described) {
			chosen.Set(hex.EncodeToString(s.rank(described))+key, described)
		}
	}
	return cut(&chosen, at, func(described *V) V { return *described })
}

func cut[T, V any](all *Index[T], at Cursor, describe func(T) V) Page[V] {
	page, last := Page[V]{Items: []V{}}, ""
	all.Ascend(at.After, func(key string, object T) bool {
		if len(page.Items) == at.Limit {
			page.Next = last
			return false
		}
		if key != at.After {
			page.Items, last = append(page.Items, describe(object)), key
		}
		return true
	})
	return page
}

// OfSlice pages objects that are kept elsewhere, in the order of their keys.
func OfSlice[T any](objects []T, at Cursor, keyOf func(T) string) Page[T] {
	var all Index[T]
	for _, object := range objects {
		all.Set(keyOf(object), object)
	}
	return Of(&all, at, Itself)
}

// All follows a list to its last page.
func All[T any](list func(Cursor) Page[T]) []T {
	all := []T{}
	for at := (Cursor{}); ; {
		page := list(at)
		if all, at.After = append(all, page.Items...), page.Next; at.After == "" {
			return all
		}
	}
}

// Itself is for Of, where the objects are their own descriptions.
func Itself[T any](object T) T { return object }
