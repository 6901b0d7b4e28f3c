// Package ui is the web console. The server renders every page, and every change is a plain form,
// so that all of it works without JavaScript; the script only refreshes figures and saves clicks.
//
// This package has the routes, the menu and the files that are sent. Start with routes.go, which names
// the function behind every path. Those are in the packages under pages, one for each subject. They
// are built of these packages, and never of each other:
//
//	site    a request, who is making it and what they may do; rendering, and lists
//	form    the one way by which anything is changed
//	chart   values over time, drawn, and the load that several pages show
//	format  sizes, times and states, spelt for people
package ui

import (
	"net/http"

	"github.com/basalt-storage/basalt/ui/site"
)

// Config is what the pages manage.
type Config = site.Config

// New returns the handler of every page.
func New(config Config) http.Handler {
	s := site.New(config, templates, menuAt)
	s.HandleFiles("GET /static/{file}", serveStatic)
	for _, p := range pages {
		s.Handle("GET "+p.path, p.needs, p.show)
	}
	for _, a := range actions {
		s.Handle("GET "+a.Path, a.Needs, a.Show)
		s.Handle("POST "+a.Path, a.Needs, a.Submit)
	}
	return s.Handler()
}
