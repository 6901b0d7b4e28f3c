package site

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// PageRows bounds what one page lists.
const PageRows = 50

// A List is one page of the objects that match a search.
type List[T any] struct {
	Items          []T
	Query          string
	First, Last    int // counted from 1
	Matches        int
	Previous, Next string // links, if there are such pages
}

// ListOf keeps the objects whose text has every word searched for, and cuts out the page asked for.
func ListOf[T any](v *Visit, all []T, text func(T) string) List[T] {
	l := List[T]{Query: v.Query("q")}
	if wanted := strings.Fields(strings.ToLower(l.Query)); len(wanted) > 0 {
		slices.Sort(wanted)
		wanted = slices.Compact(wanted)
		all = slices.DeleteFunc(all, func(object T) bool {
			has := strings.ToLower(text(object))
			return slices.ContainsFunc(wanted, func(word string) bool { return !strings.Contains(has, word) })
		})
	}
	last := max(1, (len(all)+PageRows-1)/PageRows)
	number, _ := strconv.Atoi(v.Query("page")) // anything else is the first
	number = min(max(number, 1), last)
	l.Matches, l.First, l.Last = len(all), (number-1)*PageRows+1, min(number*PageRows, len(all))
	l.Items = all[l.First-1 : l.Last]
	to := func(number int) string {
		return "?" + url.Values{"q": {l.Query}, "page": {strconv.Itoa(number)}}.Encode()
	}
	if number > 1 {
		l.Previous = to(number - 1)
	}
	if number < last {
		l.Next = to(number + 1)
	}
	return l
}
