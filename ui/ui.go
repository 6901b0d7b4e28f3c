// Package ui is the web console. The server renders every page, and every change is a plain form,
// so that all of it works without JavaScript; the script only refreshes figures and saves clicks.
//
// To read the package, start with routes.go, then visit.go for who may do what, and form.go for
// the one way by which anything is changed.
package ui

import (
	"embed"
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

// maxForm bounds a form's body. It has room for a schedule of the most volumes, with the longest names.
const maxForm = 128 << 10

//go:embed templates static
var files embed.FS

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

type console struct {
	Config
	mux *http.ServeMux
}

// New returns the handler of every page.
func New(config Config) http.Handler {
	c := &console{Config: config, mux: http.NewServeMux()}
	c.mux.HandleFunc("GET /static/{file}", serveStatic)
	c.handle("GET /", anyone, func(*visit) error { return errNoPage })
	for _, p := range pages {
		c.handle("GET "+p.path, p.needs, p.show)
	}
	for _, a := range actions {
		c.handle("GET "+a.path, a.needs, a.show)
		c.handle("POST "+a.path, a.needs, a.submit)
	}
	// A browser says where a request comes from. That guards the forms that have no session yet, too.
	guarded := http.NewCrossOriginProtection().Handler(c.mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, maxForm+machine.MaxBundle) // see parseForm
		guarded.ServeHTTP(w, r)
	})
}
