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
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/site"
)

// These are spelt out, so that a mistake in the routes cannot excuse itself.
var (
	entrances  = []string{"/login", "/login/token", "/claim", "/unlock"}
	ownAccount = []string{"/logout", "/password"}
	fillIn     = strings.NewReplacer("{$}", "", "{name}", "db", "{host}", "web1", "{wwn}", "0", "{snapshot}", "db@monday")
)

const dbOnWeb1 = "name=db&size=1GiB&host=%2Bnew&host_name=web1&iqns=iqn.2026-01.com.example:web1"

func TestEveryRouteIsGuarded(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	turnedAway := func(method, path string) {
		if answer := r.send(auth.Session{}, method, path, nil); !strings.HasPrefix(answer.Header().Get("Location"), "/login") {
			t.Errorf("%s %s answers %d to a stranger", method, path, answer.Code)
		}
	}
	for _, p := range pages {
		turnedAway(http.MethodGet, fillIn.Replace(p.path))
	}
	for _, a := range actions {
		path := fillIn.Replace(a.Path)
		refused := func(what string, as auth.Session, key string, headers ...string) {
			if answer := r.send(as, http.MethodPost, path, url.Values{"form_key": {key}}, headers...); answer.Code != http.StatusForbidden {
				t.Errorf("%s answers %d to %s", path, answer.Code, what)
			}
		}
		refused("another site", r.admin, r.admin.FormKey, "Sec-Fetch-Site", "cross-site")
		refused("another port", r.admin, r.admin.FormKey, "Origin", "http://example.com:81")
		if slices.Contains(entrances, path) {
			continue
		}
		turnedAway(http.MethodGet, path)
		turnedAway(http.MethodPost, path)
		refused("a form with no key", r.admin, "")
		refused("another session's form", r.admin, r.viewer.FormKey)
		if !slices.Contains(ownAccount, path) {
			refused("a read-only session", r.viewer, r.viewer.FormKey)
		}
	}
}

func TestAReadOnlyUserIsOfferedNoChange(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	r.post("/volumes/db/snapshot", "name=monday", http.StatusSeeOther)
	links := regexp.MustCompile(`href="(/[^"]*)"`)
	for _, p := range pages {
		page := r.send(r.viewer, http.MethodGet, fillIn.Replace(p.path), nil).Body.String()
		for _, link := range links.FindAllStringSubmatch(page, -1) {
			if r.send(r.viewer, http.MethodGet, link[1], nil).Code == http.StatusForbidden {
				t.Errorf("%s links to %s", p.path, link[1])
			}
		}
	}
}

func TestMarkupStaysTextAndNothingIsInline(t *testing.T) {
	const markup = `"><i>'`
	r := newRig(t) // its drives have markup in their names
	typed := url.QueryEscape(markup)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	r.post("/hosts/web1/chap", "chap.secret=twelve-letters&chap.user="+typed, http.StatusSeeOther)
	shown := []string{
		r.post("/new/volume", "size=1G&host=%2Bnone&name="+typed, http.StatusUnprocessableEntity),
		r.get("/hosts/web1"), r.get("/hosts/web1/chap"), r.get("/volumes/db/connect/web1"), r.get("/audit"), r.get("/volumes?q=" + typed),
	}
	for i, page := range shown {
		if !strings.Contains(html.UnescapeString(page), markup) {
			t.Errorf("page %d has lost the text", i)
		}
	}
	for _, p := range pages {
		answer := r.send(r.admin, http.MethodGet, fillIn.Replace(p.path), nil)
		if got := answer.Header().Get("Content-Security-Policy"); !strings.HasPrefix(got, "default-src 'none'") || strings.Contains(got, "unsafe") {
			t.Errorf("the policy of %s is %q", p.path, got)
		}
		shown = append(shown, answer.Body.String())
	}
	live := regexp.MustCompile(`<i>|<style| style=| on[a-z]+="|<script>|ZgotmplZ`)
	for _, page := range shown {
		if found := live.FindString(page); found != "" {
			t.Errorf("%q is in %s", found, page)
		}
	}
}

func TestSigningInAndOut(t *testing.T) {
	r := newRig(t)
	for next, want := range map[string]string{"/volumes?q=db": "/volumes?q=db", "//example.com": "/", `/\example.com`: "/", "/.//example.com": "/", "https://example.com": "/"} {
		answer := r.send(auth.Session{}, http.MethodPost, "https://example.com/login/token?next="+url.QueryEscape(next), url.Values{"token": {" " + testToken + "\n"}})
		if got := answer.Header().Get("Location"); got != want {
			t.Errorf("%s leads to %q", next, got)
		}
		if got := answer.Header().Get("Set-Cookie"); !strings.HasPrefix(got, "__Host-") || !strings.HasSuffix(got, "; HttpOnly; Secure; SameSite=Strict") {
			t.Errorf("the cookie is %q", got)
		}
	}
	r.post("/logout", "", http.StatusSeeOther)
	if r.send(r.admin, http.MethodGet, "/volumes", nil).Code != http.StatusSeeOther {
		t.Error("the session has outlived signing out")
	}
}

func TestChangesAreAuditedWithoutSecrets(t *testing.T) {
	r := newRig(t)
	r.post("/new/user", "name=ops&role=read_only&password=hidden-one&again=hidden-one", http.StatusSeeOther)
	r.post("/new/webhook", "name=pager&url=http://127.0.0.1:0/hidden&secret=hidden&min_severity=critical", http.StatusSeeOther)
	if page := r.post("/login", "user=hidden&password=hidden", http.StatusUnprocessableEntity); strings.Count(page, "hidden\" placeholder") != 1 {
		t.Errorf("the name must be kept, and the password not: %s", page)
	}
	var got []string
	for _, e := range paging.All(r.Controller.Audit.List) {
		got = append(got, strings.Join([]string{e.Via, e.Action, e.Object, e.Detail, e.Error}, "|"))
	}
	want := []string{
		"web|login|||" + auth.ErrWrongPassword.Error(),
		"web|create-webhook|pager|name=pager, min_severity=critical|",
		"web|create-user|ops|name=ops, role=read_only|",
	}
	if !slices.Equal(got, want) {
		t.Errorf("the log has %q", got)
	}
	r.post("/new/volume", "name="+strings.Repeat("x", site.MaxForm), http.StatusUnprocessableEntity)
}
