package cli

import (
	"errors"
	"net/url"
	"strings"
)

// nothingMatches stands in for a table's own words, which would say that there are no such objects at all.
const nothingMatches = "Nothing matches the filter."

// selection is part of every command that lists. The array does the work, as it does for any client.
type selection struct {
	Sort       string `placeholder:"FIELD" help:"Sort by a field that --json shows, such as name."`
	Descending bool   `help:"With --sort, put the largest first."`
	Filter     string `placeholder:"WORDS" help:"Keep those that have all these words, and for which comparisons such as 'size>1TiB' hold."`
}

// Validate is called by kong.
func (c selection) Validate() error {
	if c.Descending && c.Sort == "" {
		return errors.New("--descending needs --sort")
	}
	return nil
}

// of adds the selection to a list's path.
func (c selection) of(path string) string { return withQuery(path, c.query()) }

func (c selection) query() url.Values {
	query := url.Values{}
	if c.Descending {
		c.Sort = "-" + strings.TrimPrefix(c.Sort, "-")
	}
	for name, value := range map[string]string{"sort": c.Sort, "filter": c.Filter} {
		if value != "" {
			query.Set(name, value)
		}
	}
	return query
}

func withQuery(path string, query url.Values) string {
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}
