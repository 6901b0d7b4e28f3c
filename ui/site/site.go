// Package site is what every page of the web console stands on. It turns a request into a Visit, which
// knows the visitor's session and the array, keeps out those who lack what a route needs, and renders
// a page within the frame that all share. It knows no page of its own.
package site

import (
	"html/template"
	"io"
	"log/slog"
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// policy allows the array's own files and nothing else: no inline script or style, and no frame.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// MaxForm bounds a form's body. It has room for a schedule of the most volumes, with the longest names.
const MaxForm = 128 << 10

// Config is what the pages manage.
type Config struct {
	Controller  *controller.Controller
	Authority   *auth.Authority
	Certificate *auth.Certificate // nil without TLS
	Machine     *machine.Machine  // nil but in the firmware
	// Portal is the host and port at which initiators reach a protocol. Its host is empty
	// if that is any of the machine's addresses.
	Portal func(block.Protocol) string
	// ParseSize reads a size as the REST API does.
	ParseSize func(string) (int64, error)
	// API serves the OpenAPI document, from which the reference is made.
	API http.Handler
	Log *slog.Logger
	// WriteLog writes what is remembered of that log.
	WriteLog func(io.Writer) error
}

// A Site is the routes, and what every visit shares.
type Site struct {
	Config
	mux       *http.ServeMux
	templates func() map[string]*template.Template
	menuAt    func(path string, firmware bool) []Link
}

// New has no routes yet. The templates are by page, and are executed with a Frame.
func New(config Config, templates func() map[string]*template.Template, menuAt func(path string, firmware bool) []Link) *Site {
	s := &Site{Config: config, mux: http.NewServeMux(), templates: templates, menuAt: menuAt}
	s.Handle("GET /", Anyone, func(*Visit) error { return ErrNoPage })
	return s
}

// HandleFiles adds a route that is the same for everyone, and needs no Visit.
func (s *Site) HandleFiles(pattern string, serve http.HandlerFunc) { s.mux.HandleFunc(pattern, serve) }

// Handler serves the routes.
func (s *Site) Handler() http.Handler {
	// A browser says where a request comes from. That guards the forms that have no session yet, too.
	guarded := http.NewCrossOriginProtection().Handler(s.mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, MaxForm+machine.MaxBundle) // see ParseForm
		guarded.ServeHTTP(w, r)
	})
}
