package cli

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
)

func TestASelectionIsAskedForOnEveryPage(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	asked := make(chan string, 8)
	array := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if asked <- r.URL.RawQuery; r.URL.Query().Has("after") {
			fmt.Fprint(w, `{"items": []}`)
		} else {
			fmt.Fprint(w, `{"items": [], "next": "k"}`)
		}
	}))
	defer array.Close()
	command, err := parser(t).Parse([]string{"volume", "list", "--sort", "size", "--descending", "--filter", "db size>1G"})
	must(t, err)
	var out strings.Builder
	must(t, command.Run(NewSession(t.Context(), Options{URL: array.URL, Token: "t"}, &out)))
	const query = "filter=db+size%3E1G&sort=-size"
	if got := []string{<-asked, <-asked}; !slices.Equal(got, []string{query, query + "&after=k"}) || out.String() != nothingMatches+"\n" {
		t.Errorf("it asked for %q, and printed %q", got, &out)
	}
	if _, err := parser(t).Parse([]string{"host", "list", "--descending"}); !strings.Contains(fmt.Sprint(err), "needs --sort") {
		t.Errorf("--descending alone gives %v", err)
	}
}
