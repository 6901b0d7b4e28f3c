// Package api is the REST interface, on Echo. Huma checks each request against the Go types of
// its route, and writes the OpenAPI document from the same types.
package api

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"reflect"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humaecho"
	"github.com/labstack/echo/v4"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/size"
)

// Prefix starts the path of every REST route.
const Prefix = "/api/v1"

const (
	documentPath = Prefix + "/openapi.json"
	claimPath    = Prefix + "/claim"
	loginPath    = Prefix + "/login"
	healthPath   = "/healthz"
	metricsPath  = "/metrics"
	tokenScheme  = "token"
)

// Config is what the API manages.
type Config struct {
	Controller  *controller.Controller
	Authority   *auth.Authority
	Certificate *auth.Certificate // nil without TLS
	Machine     *machine.Machine  // nil but in the firmware
	// Portal is the host and port at which initiators reach a protocol. Its host is empty
	// if that is any of the machine's addresses.
	Portal func(block.Protocol) string
	Log    *slog.Logger
	// WriteLog writes what is remembered of that log.
	WriteLog func(io.Writer) error
}

type server struct {
	Config
	api     huma.API
	actions map[string]string // operations' ids, by method and Echo's path
}

// New returns the handler of every HTTP request but those for pages. Serve it only once the front ends listen.
func New(config Config) *echo.Echo {
	e := echo.New()
	s := &server{Config: config, api: humaecho.NewV4(e, humaConfig()), actions: map[string]string{}}
	e.HTTPErrorHandler = writeProblem
	e.Use(s.authenticate, refuseOtherSites, s.audit, s.authorise, normaliseBody)

	s.arrayRoutes()
	s.encryptionRoutes()
	s.keyRoutes()
	s.jobRoutes()
	s.driveRoutes()
	s.recoveryRoutes()
	s.volumeRoutes()
	s.binRoutes()
	s.snapshotRoutes()
	s.spaceRoutes()
	s.deletedSnapshotRoutes()
	s.hostRoutes()
	s.hostGroupRoutes()
	s.attachmentRoutes()
	s.cacheRoutes()
	s.scheduleRoutes()
	s.remoteRoutes()
	s.replicationRoutes()
	s.webhookRoutes()
	s.eventRoutes()
	s.monitoringRoutes()
	s.loginRoutes()
	s.userRoutes()
	s.tokenRoutes()
	s.certificateRoutes()
	s.networkRoutes()
	s.machineRoutes()

	document := sync.OnceValues(func() ([]byte, error) { return json.Marshal(s.api.OpenAPI()) })
	e.GET(documentPath, func(c echo.Context) error {
		text, err := document()
		if err != nil {
			return err
		}
		return c.JSONBlob(http.StatusOK, text)
	})
	serveProfiles(e)
	return e
}

// humaConfig leaves out huma's own pages, which load scripts from another site, and its $schema links.
func humaConfig() huma.Config {
	config := huma.DefaultConfig("Basalt", "1")
	config.OpenAPIPath, config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", "", nil
	config.RejectUnknownQueryParameters = true
	config.Transformers = []huma.Transformer{spellOutProblem}
	config.Components.Schemas = huma.NewMapRegistry("#/components/schemas/", nameSchema)
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{tokenScheme: {Type: "http", Scheme: "bearer"}}
	return config
}

// nameSchema spells out the empty struct, since OpenAPI allows no braces or spaces in a name.
func nameSchema(t reflect.Type, hint string) string {
	return strings.ReplaceAll(huma.DefaultSchemaNamer(t, hint), "Struct {}", "Empty")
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
	if path != healthPath && path != metricsPath {
		path = Prefix + path
	}
	described := huma.Operation{Method: method, Path: path, DefaultStatus: o.status, OperationID: o.id, Summary: o.summary}
	if !public[path] {
		described.Security = []map[string][]string{{tokenScheme: {}}}
	}
	return described
}

type reply[T any] struct{ Body T }

func register[I, O any](s *server, o operation, handle func(caller, *I) (*O, error)) {
	described := o.describe()
	s.actions[described.Method+" "+strings.NewReplacer("{", ":", "}", "").Replace(described.Path)] = o.id
	huma.Register(s.api, described, func(ctx context.Context, in *I) (*O, error) {
		out, err := handle(callerOf(ctx), in)
		return out, s.problem(o, err)
	})
}

// Any input with a [paging.Cursor] is sortable, and any [paging.Page] is refusable.
type (
	sortable interface {
		ReadSizesWith(func(string) (int64, error))
	}
	refusable interface{ Refusal() error }
)

// forCaller adds a route that needs to know who is asking.
func forCaller[I, O any](s *server, o operation, handle func(caller, *I) (O, error)) {
	register(s, o, func(who caller, in *I) (*reply[O], error) {
		if list, ok := any(in).(sortable); ok {
			list.ReadSizesWith(size.Parse)
		}
		out, err := handle(who, in)
		if page, ok := any(out).(refusable); ok && err == nil {
			err = page.Refusal()
		}
		return &reply[O]{out}, err
	})
}

// deletion is forCaller for a route whose answer has no body.
func deletion[I any](s *server, o operation, handle func(caller, *I) error) {
	register(s, o, func(who caller, in *I) (*struct{}, error) { return nil, handle(who, in) })
}

// onController adds a route that works whether or not there is an array.
func onController[I, O any](s *server, o operation, handle func(*I) (O, error)) {
	forCaller(s, o, func(_ caller, in *I) (O, error) { return handle(in) })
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
	deletion(s, o, func(_ caller, in *I) error {
		array, err := s.Controller.Array()
		if err != nil {
			return err
		}
		return handle(array, in)
	})
}

// The inputs that many routes share.
type (
	nothing struct{}
	listing struct{ paging.Cursor }
	byName  struct {
		Name string `path:"name"`
	}
	emptyByName struct {
		Name string `path:"name"`
		Body struct{}
	}
	listingByName struct {
		Name string `path:"name"`
		paging.Cursor
	}
)
