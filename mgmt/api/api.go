// Package api is the REST interface, on Echo. Huma checks each request against the Go types of
// its route, and writes the OpenAPI document from the same types.
package api

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humaecho"
	"github.com/labstack/echo/v4"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// Prefix starts the path of every REST route.
const Prefix = "/api/v1"

const (
	documentPath = Prefix + "/openapi.json"
	claimPath    = Prefix + "/claim"
	healthPath   = "/healthz"
	tokenScheme  = "token"
)

// public lists the routes that need no token. Any other does, without having to ask.
var public = map[string]bool{"/": true, healthPath: true, documentPath: true, claimPath: true}

const welcome = `This is Basalt, an all-flash storage array.

Its REST API is under ` + Prefix + `, with the header "Authorization: Bearer TOKEN".
` + documentPath + ` describes every route. The basalt command is a client: see basalt --help.
`

// Config is what the API manages.
type Config struct {
	Controller *controller.Controller
	Authority  *auth.Authority
	// Portal is the host and port at which initiators reach the iSCSI target. Its host is empty
	// if that is any of the machine's addresses.
	Portal string
	Log    *slog.Logger
}

type server struct {
	Config
	api huma.API
}

// New returns the handler of every HTTP request. Serve it only once the front ends listen.
func New(config Config) *echo.Echo {
	e := echo.New()
	s := &server{Config: config, api: humaecho.NewV4(e, humaConfig())}
	e.HTTPErrorHandler = writeProblem
	e.Use(s.guard, normaliseBody)

	s.arrayRoutes()
	s.jobRoutes()
	s.driveRoutes()
	s.volumeRoutes()
	s.binRoutes()
	s.snapshotRoutes()
	s.hostRoutes()
	s.hostGroupRoutes()
	s.attachmentRoutes()
	s.cacheRoutes()
	s.publicRoutes()

	document := sync.OnceValues(func() ([]byte, error) { return json.Marshal(s.api.OpenAPI()) })
	e.GET(documentPath, func(c echo.Context) error {
		text, err := document()
		if err != nil {
			return err
		}
		return c.JSONBlob(http.StatusOK, text)
	})
	e.GET("/", func(c echo.Context) error { return c.String(http.StatusOK, welcome) })
	e.GET("/debug/pprof/profile", echo.WrapHandler(http.HandlerFunc(pprof.Profile)))
	e.GET("/debug/pprof/trace", echo.WrapHandler(http.HandlerFunc(pprof.Trace)))
	e.GET("/debug/pprof/:profile", echo.WrapHandler(http.HandlerFunc(pprof.Index)))
	return e
}

// humaConfig leaves out huma's own pages, which load scripts from another site, and its $schema links.
func humaConfig() huma.Config {
	config := huma.DefaultConfig("Basalt", "1")
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	config.RejectUnknownQueryParameters = true
	config.Transformers = []huma.Transformer{spellOutProblem}
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{tokenScheme: {Type: "http", Scheme: "bearer"}}
	return config
}

func (s *server) guard(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		header := c.Response().Header()
		header.Set(echo.HeaderXContentTypeOptions, "nosniff")
		header.Set(echo.HeaderCacheControl, "no-store")
		scheme, token, _ := strings.Cut(c.Request().Header.Get(echo.HeaderAuthorization), " ")
		if who, known := s.Authority.Identify(strings.TrimSpace(token)); public[c.Path()] || strings.EqualFold(scheme, "Bearer") && known && who.MayChange() {
			return next(c)
		}
		header.Set(echo.HeaderWWWAuthenticate, "Bearer")
		if token == "" {
			return echo.NewHTTPError(http.StatusUnauthorized, `send a token, in the header "Authorization: Bearer TOKEN"`)
		}
		return echo.NewHTTPError(http.StatusUnauthorized, "the token is not one of this array's")
	}
}

// An operation is a route, such as "GET /volumes/{name}", and how the document describes it.
type operation struct {
	route   string
	status  int
	id      string
	summary string
}

func (o operation) describe() huma.Operation {
	method, path, _ := strings.Cut(o.route, " ")
	if path != healthPath {
		path = Prefix + path
	}
	described := huma.Operation{Method: method, Path: path, DefaultStatus: o.status, OperationID: o.id, Summary: o.summary}
	if !public[path] {
		described.Security = []map[string][]string{{tokenScheme: {}}}
	}
	return described
}

type reply[T any] struct{ Body T }

// onController adds a route that works whether or not there is an array.
func onController[I, O any](s *server, o operation, handle func(*I) (O, error)) {
	huma.Register(s.api, o.describe(), func(_ context.Context, in *I) (*reply[O], error) {
		out, err := handle(in)
		return &reply[O]{out}, s.problem(o, err)
	})
}

// onArray adds a route that is unavailable while there is no array.
func onArray[I, O any](s *server, o operation, handle func(*controller.Array, *I) (O, error)) {
	onController(s, o, func(in *I) (out O, err error) {
		array, err := s.Controller.Array()
		if err != nil {
			return out, err
		}
		return handle(array, in)
	})
}

// removal is onArray for a route whose answer has no body.
func removal[I any](s *server, o operation, handle func(*controller.Array, *I) error) {
	huma.Register(s.api, o.describe(), func(_ context.Context, in *I) (*struct{}, error) {
		array, err := s.Controller.Array()
		if err == nil {
			err = handle(array, in)
		}
		return nil, s.problem(o, err)
	})
}

// The inputs that many routes share.
type (
	nothing struct{}
	listing struct{ controller.Cursor }
	byName  struct {
		Name string `path:"name"`
	}
	listingByName struct {
		Name string `path:"name"`
		controller.Cursor
	}
)
