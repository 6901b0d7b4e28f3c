package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestAListIsSortedAndFilteredBeforeItIsPaged(t *testing.T) {
	c := newFormatted(t)
	for name, size := range map[string]string{"a": "2G", "b": "1M", "c": "10G", "d": "1G"} {
		c.expect(t, http.StatusCreated, "POST /volumes", fmt.Sprintf(`{"name": %q, "size": %q}`, name, size))
	}
	for query, want := range map[string]string{"": "abcd", "sort=-size_bytes": "cadb", "sort=size&filter=size>=1GiB": "dac", "filter=size=1gb": ""} {
		var got string
		for after := ""; ; {
			page := c.expect(t, http.StatusOK, "GET /volumes?limit=2&after="+url.QueryEscape(after)+"&"+query, "")
			for _, item := range page["items"].([]any) {
				got += item.(object)["name"].(string)
			}
			if after, _ = page["next"].(string); after == "" {
				break
			}
		}
		if got != want {
			t.Errorf("%s lists %s, not %s", query, got, want)
		}
	}
}

// A route that took a filter and ignored it would have a script act on the wrong objects.
func TestEveryRouteThatTakesAFilterReadsIt(t *testing.T) {
	c := newFormatted(t)
	c.expect(t, http.StatusCreated, "POST /volumes", tenGiB)
	type parameter struct{ Name string }
	var document struct {
		Paths map[string]struct {
			Get struct{ Parameters []parameter }
		}
	}
	if err := json.Unmarshal(c.send(http.MethodGet, documentPath, "").Body.Bytes(), &document); err != nil {
		t.Fatal(err)
	}
	lists := 0
	for path, item := range document.Paths {
		if !slices.Contains(item.Get.Parameters, parameter{"filter"}) {
			continue
		}
		lists++
		for _, query := range []string{"?sort=colour", "?filter=colour>1"} {
			answer := c.send(http.MethodGet, strings.ReplaceAll(path, "{name}", "db")+query, "")
			if answer.Code != http.StatusUnprocessableEntity || !strings.Contains(answer.Body.String(), `no field \"colour\"`) {
				t.Errorf("%s%s: %d %s", path, query, answer.Code, answer.Body)
			}
		}
	}
	if lists < 16 {
		t.Errorf("only %d routes take a filter", lists)
	}
}
