package paging

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dustin/go-humanize"
)

type attachment struct {
	Host string `json:"host"`
}

type Counts struct {
	Drift float64 `json:"drift"`
}

type disk struct {
	Name        string       `json:"name"`
	SizeBytes   int64        `json:"size_bytes"`
	Unique      *int64       `json:"unique_bytes,omitempty"`
	Paused      bool         `json:"paused"`
	CreatedAt   time.Time    `json:"created_at,omitzero"`
	Attachments []attachment `json:"attachments"`
	Secret      string       `json:"-"`
	Counts
}

func day(n int) time.Time { return time.Date(2026, 3, n, 12, 0, 0, 0, time.UTC) }

var disks = []disk{
	{Name: "a", SizeBytes: 10 << 30, CreatedAt: day(3), Attachments: []attachment{{"web2"}, {"web1"}}, Counts: Counts{-0.5}},
	{Name: "ab", SizeBytes: 9, Unique: new(int64(7)), Paused: true, Secret: "hidden", Counts: Counts{2}},
	{Name: "B=1", SizeBytes: 10 << 30, Unique: new(int64(0)), CreatedAt: day(1), Attachments: []attachment{{"web1"}}, Counts: Counts{-3}},
}

func nameOf(d disk) string { return d.Name }

func queryOf(sort, filter string) Query {
	q := Query{Sort: sort, Filter: filter}
	q.ReadSizesWith(func(text string) (int64, error) {
		n, err := humanize.ParseBytes(text)
		return int64(n), err
	})
	return q
}

func keyOf(d disk) string { return strings.ToLower(d.Name) }

// follow takes a list one object to a page.
func follow(q Query) (names []string, err error) {
	for at := (Cursor{Limit: 1, Query: q}); ; {
		page := OfSlice(disks, at, keyOf)
		for _, d := range page.Items {
			names = append(names, d.Name)
		}
		if at.After = page.Next; at.After == "" {
			return names, page.Refusal()
		}
	}
}

func TestAQueryHoldsAcrossPages(t *testing.T) {
	for _, c := range [][3]string{
		{"", "", "a ab B=1"},
		{"name", "", "a ab B=1"},
		{"-name", "", "B=1 ab a"},
		{"size_bytes", "", "ab a B=1"},
		{" -Size ", "", "a B=1 ab"},
		{"unique", "", "B=1 ab a"},
		{"-unique", "", "ab B=1 a"},
		{"created", "", "B=1 a ab"},
		{"drift", "", "B=1 a ab"},
		{"-paused", "", "ab a B=1"},
		{"attachments", "", "ab B=1 a"},
		{"attachments.host", "", "B=1 a ab"},
		{"", "WEB1", "a B=1"},
		{"-name", "web1  web", "B=1 a"},
		{"", "hidden", ""},
		{"", "b=1", "B=1"},
		{"", "name=A", "a"},
		{"", "size>9", "a B=1"},
		{"", "size >= 10 GiB web2", "a"},
		{"", "size<=9 paused=yes", "ab"},
		{"", "unique<1", "B=1"},
		{"", "drift<-1", "B=1"},
		{"", "attachments=0", "ab"},
		{"", "attachments.host=web1", "a B=1"},
		{"", "attachments.host!=web2", "ab B=1"},
		{"", "created<2026-03-02", "B=1"},
		{"", "created>2026-03-03T13:00:00+02:00", "a"},
	} {
		if names, err := follow(queryOf(c[0], c[1])); err != nil || strings.Join(names, " ") != c[2] {
			t.Errorf("sort %q and filter %q give %q, %v; want %s", c[0], c[1], names, err, c[2])
		}
	}
}

func TestABadQueryNamesItsFault(t *testing.T) {
	for _, c := range [][3]string{
		{"colour", "", `no field "colour" to sort by: choose from name, size_bytes,`},
		{"secret", "", "no field"},
		{"-", "", "no field"},
		{"", "sise>1", `no field "sise" to filter by`},
		{"", "size>much", `size_bytes with "much"`},
		{"", "size>NaN", `size_bytes with "NaN"`},
		{"", "paused=perhaps", "true or false"},
		{"", "created>01/02/2026", "such as 2026-03-01"},
		{"", strings.Repeat("a ", MaxFilterTerms+1), "at most 16"},
		{"", strings.Repeat("a", MaxFilterBytes+1), "at most 1024"},
	} {
		if names, err := follow(queryOf(c[0], c[1])); len(names) > 0 || !strings.Contains(fmt.Sprint(err), c[2]) {
			t.Errorf("sort %q and filter %.40q give %q, %v; want %s", c[0], c[1], names, err, c[2])
		}
	}
}

func TestASortedListGoesOnAfterAnObjectThatHasGone(t *testing.T) {
	at := Cursor{Limit: 1, Query: Query{Sort: "-size"}}
	at.After = OfSlice(disks, at, keyOf).Next
	if page := OfSlice(disks[1:], at, keyOf); len(page.Items) != 1 || page.Items[0].Name != "B=1" {
		t.Errorf("%+v", page)
	}
}

// Pages are cut by keys and Select sorts by itself, so each checks the other.
func FuzzQuery(f *testing.F) {
	f.Add("-size", "size >= 1 KiB web")
	f.Add("attachments.host", "created<2026-03-02 paused!=true")
	f.Fuzz(func(t *testing.T, sort, filter string) {
		paged, refused := follow(queryOf(sort, filter))
		chosen, err := Select(disks, queryOf(sort, filter), nil)
		if (err == nil) != (refused == nil) || !slices.EqualFunc(chosen, paged, func(d disk, name string) bool { return nameOf(d) == name }) {
			t.Errorf("pages give %q, %v; Select gives %+v, %v", paged, refused, chosen, err)
		}
	})
}
