package site

import (
	"maps"
	"net/url"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/format"
)

// PageRows bounds what one page lists.
const PageRows = 50

// A List is one page of the objects that match a search, in the order asked for. Both are in the page's
// address, and apply to the whole list. templates/shared/lists.html draws its parts.
type List[T any] struct {
	Items          []T
	Query, Sort    string
	Problem        string // why the search or the order was not understood
	First, Last    int    // counted from 1
	Matches        int
	Previous, Next string // links, if there are such pages
	Actions        []Link // what can be done to the rows that are ticked
	Here           string // where those lead back to

	asked   url.Values
	sortKey string // of the query
	may     bool
}

// ListOf searches and sorts the objects as a [paging.Query] does, and cuts out the page asked for.
// Words are looked for in the given text of each.
func ListOf[T any](v *Visit, all []T, text func(T) string) List[T] {
	l := List[T]{Query: v.Query("q"), Sort: v.Query("sort"), sortKey: "sort", asked: v.Request.URL.Query(), may: v.Session.MayChange()}
	l.Here = v.Request.URL.Path + "?" + l.asked.Encode()
	query := paging.Query{Sort: l.Sort, Filter: l.Query}
	query.ReadSizesWith(v.ParseSize)
	all, err := paging.Select(all, query, text)
	if err != nil {
		l.Problem = format.Sentence(err.Error())
	}
	last := max(1, (len(all)+PageRows-1)/PageRows)
	number, _ := strconv.Atoi(v.Query("page")) // anything else is the first
	number = min(max(number, 1), last)
	l.Matches, l.First, l.Last = len(all), (number-1)*PageRows+1, min(number*PageRows, len(all))
	l.Items = all[l.First-1 : l.Last]
	if number > 1 {
		l.Previous = l.link("page", strconv.Itoa(number-1))
	}
	if number < last {
		l.Next = l.link("page", strconv.Itoa(number+1))
	}
	return l
}

// TableOf is for one of several short lists on a page. Each has an order of its own, and no search or pages.
func TableOf[T any](v *Visit, name string, all []T) (_ List[T], err error) {
	l := List[T]{sortKey: "sort_" + name, asked: v.Request.URL.Query()}
	l.Sort = v.Query(l.sortKey)
	l.Items, err = paging.Select(all, paging.Query{Sort: l.Sort}, nil)
	return l, err
}

// link leads to the same list with one thing changed, and to its first page unless that is the thing.
func (l List[T]) link(key, value string) string {
	asked := maps.Clone(l.asked)
	asked.Del("page")
	asked.Set(key, value)
	return "?" + asked.Encode()
}

// Searched reports whether the list may be empty only because of what was asked for.
func (l List[T]) Searched() bool { return l.Query != "" || l.Problem != "" }

// Offering lets an administrator tick rows, and act on them at /several/KIND/VERB.
func (l List[T]) Offering(kind string, verbs ...string) List[T] {
	for _, verb := range verbs {
		if l.may {
			l.Actions = append(l.Actions, Link{Text: format.Words(verb), Path: "/several/" + kind + "/" + verb})
		}
	}
	return l
}

// A Column is a heading that sorts the list.
type Column struct {
	Text, Class, Link string
	Order             string // ascending or descending, if the list is sorted by it
}

// Column takes the sort that a first click asks for, such as "-size". A second click turns it round.
func (l List[T]) Column(text, sort string, classes ...string) Column {
	c := Column{Text: text, Class: strings.Join(classes, " ")}
	switch field := strings.TrimPrefix(sort, "-"); l.Sort {
	case field:
		c.Order, sort = "ascending", "-"+field
	case "-" + field:
		c.Order, sort = "descending", field
	}
	c.Link = l.link(l.sortKey, sort)
	return c
}

// A Tick is the box by which a row is chosen.
type Tick struct{ Row, Name string }

// Tick is nil if the list offers no actions. The row is what they take, and the name what people call it.
func (l List[T]) Tick(row, name string) *Tick {
	if len(l.Actions) == 0 {
		return nil
	}
	return &Tick{row, name}
}
