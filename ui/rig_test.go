package ui

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dustin/go-humanize"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/machine/machinetest"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

const testToken = "the-token-of-the-tests"

// A rig is the console over a real array on files, with a session of each role.
type rig struct {
	testing.TB
	site.Config
	handler       http.Handler
	array         *controller.Array
	machine       *machinetest.Fake
	admin, viewer auth.Session
	paths         []string               // of the drives
	claimCode     string                 // for the next start
	spare         atomic.Pointer[string] // a further drive in sight
}

func newRig(tb testing.TB) *rig {
	r := newBlankRig(tb, keys.Config{})
	r.ok(r.Controller.Drives.Format(drives.FormatSpec{Parity: 1}))
	var err error
	r.array, err = r.Controller.Array()
	r.ok(err)
	return r
}

// newBlankRig has drives, and no array yet.
func newBlankRig(tb testing.TB, unattended keys.Config) *rig {
	r := &rig{TB: tb, Config: site.Config{Log: slog.New(slog.DiscardHandler)}}
	r.Portal = func(block.Protocol) string { return ":3260" }
	r.machine = machinetest.New()
	r.Machine = r.machine.Machine()
	r.WriteLog = func(w io.Writer) error { return form.Only(io.WriteString(w, "a line\n")) }
	r.ParseSize = func(text string) (int64, error) {
		n, err := humanize.ParseBytes(text)
		return int64(n), err
	}
	r.API = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "{}") })
	for n := range 4 {
		r.paths = append(r.paths, filepath.Join(tb.TempDir(), fmt.Sprintf("<i>drive%d", n)))
		r.ok(os.WriteFile(r.paths[n], nil, 0o600))
		r.ok(os.Truncate(r.paths[n], 1<<30))
	}
	r.start(unattended)
	tb.Cleanup(func() { r.ok(r.Controller.Close()) })
	return r
}

func (r *rig) restart() {
	r.ok(r.Controller.Close())
	r.start(keys.Config{})
}

func (r *rig) start(unattended keys.Config) {
	paths := r.paths
	r.Authority = auth.New(testToken, r.claimCode, r.Config.Log)
	var err error
	r.Controller, err = controller.Open(controller.Config{
		Memory: 256 << 20, Log: r.Config.Log, Keys: unattended,
		Prepare: func(a *controller.Array) error { return r.Authority.Attach(a.Catalog) },
		Drives: drives.Config{
			Candidates: func() ([]string, error) {
				if spare := r.spare.Load(); spare != nil {
					return append(slices.Clone(paths), *spare), nil
				}
				return paths, nil
			},
			Describe: func(path string) drives.SelfReport {
				plate := drives.Nameplate{Model: "<i>model", Serial: "SN-" + filepath.Base(path)}
				return drives.SelfReport{Nameplate: plate, WearPercent: new(0), Temperature: new(41)}
			},
		},
	})
	r.ok(err)
	r.admin, err = r.Authority.LoginWithToken("127.0.0.1:1", testToken)
	r.ok(err)
	token, err := r.Authority.CreateToken("viewer", auth.ReadOnly, r.admin.Identity)
	r.ok(err)
	r.viewer, err = r.Authority.LoginWithToken("127.0.0.1:1", token.Secret)
	r.ok(err)
	r.handler = New(r.Config)
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// send makes a request in a session. Headers are names and values in turn.
func (r *rig) send(as auth.Session, method, path string, form url.Values, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, path, strings.NewReader(form.Encode()))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.AddCookie(&http.Cookie{Name: "basalt-session", Value: as.Secret})
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer := httptest.NewRecorder()
	r.handler.ServeHTTP(answer, request)
	return answer
}

func (r *rig) get(path string) string {
	r.Helper()
	answer := r.send(r.admin, http.MethodGet, path, nil)
	if answer.Code != http.StatusOK {
		r.Fatalf("GET %s: %d %s", path, answer.Code, answer.Body)
	}
	return answer.Body.String()
}

// post sends a form as the administrator. Fields are written as a query.
func (r *rig) post(path, fields string, status int) string {
	r.Helper()
	form, err := url.ParseQuery(fields)
	r.ok(err)
	form.Set("form_key", r.admin.FormKey)
	answer := r.send(r.admin, http.MethodPost, path, form)
	if answer.Code != status {
		r.Fatalf("POST %s: %d, not %d: %s", path, answer.Code, status, answer.Body)
	}
	return answer.Body.String()
}

// crowd makes volumes v0000 and so on, with ten snapshots each.
func (r *rig) crowd(count int) {
	var names []string
	for n := range count {
		names = append(names, fmt.Sprintf("v%04d", n))
		r.ok(form.Only(r.array.Volumes.Create(volumes.Spec{Name: names[n], Size: new(int64(1 << 40))}, "")))
	}
	for n := range 10 {
		r.ok(form.Only(r.array.Volumes.TakeSnapshots(fmt.Sprint("s", n), names...)))
	}
}
