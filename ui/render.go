package ui

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// A frame is what every template gets. Data is the page's own.
type frame struct {
	Title, Path, Notice string
	Session             auth.Session
	Known, May          bool
	Status              controller.Status
	Alerts              []alert.Alert
	Menu                []link
	Data                any
}

type link struct {
	Text, Path, Icon string
	Current          bool
}

// sections are the menu. Each owns the paths that have one of its words first, or after "new".
var sections = []struct {
	text, icon string
	words      []string
}{
	{"Dashboard", "dashboard", []string{""}},
	{"Volumes", "volume", []string{"volumes", "snapshots", "schedules", "deleted", "losses"}},
	{"Hosts", "host", []string{"hosts", "groups"}},
	{"Caches", "cache", []string{"caches"}},
	{"Drives", "drive", []string{"drives", "jobs", "setup", "recovery"}},
	{"Datapath", "datapath", []string{"datapath"}},
	{"Alerts", "alert", []string{"alerts", "webhooks"}},
	{"Audit", "audit", []string{"audit"}},
	{"Users", "user", []string{"users", "tokens", "password"}},
	{"Network", "network", []string{"network"}},
	{"Machine", "machine", []string{"machine"}},
	{"Settings", "settings", []string{"settings"}},
	{"API", "api", []string{"reference"}},
}

func menuAt(at string, firmware bool) (menu []link) {
	word, rest, _ := strings.Cut(strings.TrimPrefix(at, "/"), "/")
	if word == "new" {
		word = rest + "s"
	}
	for _, s := range sections {
		if path := "/" + s.words[0]; firmware || path != networkPath && path != machinePath {
			menu = append(menu, link{s.text, path, s.icon, slices.Contains(s.words, word)})
		}
	}
	return menu
}

// templates has each page with the layout and the parts. It is parsed when first wanted, since
// many arrays are never looked at.
var templates = sync.OnceValue(func() map[string]*template.Template {
	base := template.Must(template.New("layout.html").Funcs(functions).ParseFS(files, "templates/shared/*.html"))
	names, _ := fs.Glob(files, "templates/*.html") // the pattern is sound
	all := map[string]*template.Template{}
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(base.Clone()).ParseFS(files, name))
	}
	return all
})

func (v *visit) show(page, title string, data any) error {
	v.render(http.StatusOK, page, title, data)
	return nil
}

func (v *visit) render(status int, page, title string, data any) {
	f := frame{Title: title, Path: v.r.URL.Path, Notice: v.takeNotice(), Known: v.known, Data: data}
	if v.known {
		f.Session, f.May, f.Menu = v.session, v.session.MayChange(), menuAt(f.Path, v.Machine != nil)
		f.Status, f.Alerts = v.Controller.Status(), v.Controller.Alerts(paging.Cursor{}).Items
	}
	var text bytes.Buffer
	if err := templates()[page].Execute(&text, f); err != nil {
		http.Error(v.w, "The page could not be made.", v.statusOf(err))
		return
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = text.WriteTo(v.w) // the browser has gone
}

// serveStatic lets browsers keep a file until a new release changes it.
func serveStatic(w http.ResponseWriter, r *http.Request) {
	name := "static/" + r.PathValue("file")
	if text, err := files.ReadFile(name); err == nil {
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(text)))
		http.ServeFileFS(w, r, files, name)
		return
	}
	http.NotFound(w, r)
}
