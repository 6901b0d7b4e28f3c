package ui

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

func matches(page, pattern string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(page, -1) {
		found = append(found, html.UnescapeString(match[1]))
	}
	return found
}

func rowsOf(page string) []string { return matches(page, `name="row" value="([^"]*)"`) }

func (r *rig) shows(page string, texts ...string) {
	r.Helper()
	for _, text := range texts {
		if !strings.Contains(html.UnescapeString(page), text) {
			r.Errorf("%q is not in %s", text, page)
		}
	}
}

func TestTheWholeListIsSortedAndFiltered(t *testing.T) {
	r := newRig(t)
	r.crowd(site.PageRows + 2)
	r.ok(form.Only(r.array.Volumes.Change("v0051", volumes.Spec{Size: new(int64(2 << 40))})))
	first := r.get("/volumes?sort=-size&q=v0")
	if rows := rowsOf(first); !slices.Equal(rows[:2], []string{"v0051", "v0000"}) {
		t.Errorf("the largest are %q", rows)
	}
	r.shows(first, `aria-sort="descending"><a class="sorts" href="?q=v0&sort=size">Size`)
	if rows := rowsOf(r.get("/volumes" + matches(first, `rel="next" href="([^"]*)"`)[0])); !slices.Equal(rows, []string{"v0049", "v0050"}) {
		t.Errorf("the next page has %q", rows)
	}
	if rows := rowsOf(r.get("/volumes?q=size>1TiB")); !slices.Equal(rows, []string{"v0051"}) {
		t.Errorf("the filter keeps %q", rows)
	}
	for _, query := range []string{"sort=colour", "q=colour>1"} {
		page := r.get("/volumes?" + query)
		if r.shows(page, `There is no field "colour"`); strings.Contains(page, "No volumes yet") {
			t.Errorf("%s has the list seem empty", query)
		}
	}
}

// Templates name fields and actions in text, which no compiler checks.
func TestEveryHeadingSortsAndEveryActionOpens(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	r.post("/volumes/db/snapshot", "name=monday", http.StatusSeeOther)
	r.post("/new/group", "name=cluster", http.StatusSeeOther)
	r.post("/new/schedule", "name=daily&volumes=db&every=1d&at=00:00&keep=1", http.StatusSeeOther)
	r.post("/volumes/db/clone", "name=old", http.StatusSeeOther)
	r.post("/volumes/old/delete", "", http.StatusSeeOther)
	for _, path := range []string{"/volumes", "/volumes/db", "/snapshots", "/schedules", "/deleted", "/hosts", "/hosts/web1", "/groups", "/audit"} {
		page := r.get(path)
		headings := matches(page, `class="sorts" href="([^"]*)"`)
		if len(headings) == 0 {
			t.Errorf("%s does not sort", path)
		}
		for _, link := range headings {
			r.shows(r.get(path+link), "aria-sort")
		}
		for _, action := range matches(page, `formaction="([^"]*)"`) {
			if question := r.get(action + "?" + url.Values{"row": rowsOf(page)}.Encode()); strings.Contains(question, `class="error"`) {
				t.Errorf("%s: %s", action, question)
			}
		}
		if page := r.send(r.viewer, http.MethodGet, path, nil).Body.String(); len(rowsOf(page)) > 0 {
			t.Errorf("a read-only user can tick rows of %s", path)
		}
	}
}

func TestAnActionOnSeveralRowsReportsEachFailure(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	r.crowd(2)
	const path = "/several/volumes/delete?row=v0000&row=db&row=%3Ci%3Egone&row=v0001&row=v0000"
	question := r.get(path)
	r.shows(question, "Delete 4 volumes?", "Delete v0001", "has to be detached first", `no volume "<i>gone"`)
	if left := paging.All(r.array.Volumes.List); len(left) != 3 || strings.Contains(question, "<i>") {
		t.Fatalf("the question leaves %d volumes: %s", len(left), question)
	}
	answer := r.post(path, "", http.StatusUnprocessableEntity)
	r.shows(answer, "2 of 4 failed")
	if outcomes := matches(answer, `</b> <span class="state \w+">(\w+)`); !slices.Equal(outcomes, []string{"Done", "Failed", "Failed", "Done"}) {
		t.Errorf("the outcomes are %q", outcomes)
	}
	if left := paging.All(r.array.Volumes.List); len(left) != 1 || left[0].Name != "db" {
		t.Errorf("%+v are left", left)
	}
	for i, entry := range paging.All(r.Controller.Audit.List)[:4] {
		if want := []string{"v0001", "<i>gone", "db", "v0000"}[i]; entry.Action != "delete-volume" || entry.Object != want || (entry.Error == "") != (want[0] == 'v') {
			t.Errorf("the audit log has %+v for %s", entry, want)
		}
	}
	r.post("/several/volumes/delete", "", http.StatusUnprocessableEntity)
	r.shows(r.post("/several/volumes/delete?"+strings.Repeat("row=db&", form.MaxRows+1), "", http.StatusUnprocessableEntity), "from 1 to 50 rows")
}

func TestSeveralVolumesAreSnapshottedAttachedAndDetached(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	r.crowd(2)
	const rows = "?row=v0000&row=v0001"
	attached := func() int {
		host, err := r.array.Access.Host("web1")
		r.ok(err)
		return len(host.Attachments)
	}
	r.post("/several/volumes/snapshot"+rows, "name=both", http.StatusSeeOther)
	r.ok(form.Only(r.array.Volumes.Snapshot("v0001", "both")))
	if r.post("/several/volumes/attach"+rows, "host=web1", http.StatusSeeOther); attached() != 3 {
		t.Errorf("the host has %d volumes", attached())
	}
	r.shows(r.get("/several/volumes/detach"+rows+"&back=%2Fvolumes%3Fsort%3Dsize"), "Detach v0001 from web1", `href="/volumes?sort=size">Cancel`)
	r.shows(r.get("/several/volumes/detach"+rows+"&back=//example.com"), `href="/volumes">Cancel`)
	if r.post("/several/volumes/detach"+rows, "", http.StatusSeeOther); attached() != 1 {
		t.Errorf("the host keeps %d volumes", attached())
	}
}

func TestEachTableOfAPageSortsByItself(t *testing.T) {
	r := newRig(t)
	for name, role := range map[string]string{"ann": "read_only", "bob": "administrator"} {
		r.post("/new/user", "password=correct-horse&again=correct-horse&name="+name+"&role="+role, http.StatusSeeOther)
		r.post("/new/token", "name=t-"+name+"&role="+role, http.StatusOK)
		r.post("/new/webhook", "url=http://127.0.0.1:0/&min_severity=critical&name="+name, http.StatusSeeOther)
	}
	for path, want := range map[string]string{
		"/users?sort_users=role":                   "bob ann t-ann t-bob viewer",
		"/users?sort_users=name&sort_tokens=-name": "ann bob viewer t-bob t-ann",
		"/destinations?sort_webhooks=-name":        "bob ann",
	} {
		if got := strings.Join(matches(r.get(path), `<tr><td><b>([^<]*)`), " "); got != want {
			t.Errorf("%s has %s", path, got)
		}
	}
	r.post("/new/mail", "name=a&to=a@example.test&from=b@example.test&server=127.0.0.1:1&security=none&trust=public&min_severity=critical", http.StatusSeeOther)
	r.post("/new/syslog", "name=a&server=127.0.0.1:1&transport=tcp&facility=daemon&trust=public&min_severity=critical", http.StatusSeeOther)
	for path, headings := range map[string]int{"/users": 6, "/destinations": 12} {
		links := matches(r.get(path), `class="sorts" href="([^"]*)"`)
		if len(links) != headings {
			t.Errorf("%s sorts by %q", path, links)
		}
		for _, link := range links {
			r.shows(r.get(path+link), "aria-sort")
		}
	}
}
