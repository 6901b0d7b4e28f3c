package api

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/support"
)

type object = map[string]any

type client struct {
	handler http.Handler
	token   string
}

func newClient(tb testing.TB) client { return newClientOn(tb, nil) }

func newClientOn(tb testing.TB, m *machine.Machine) client {
	tb.Helper()
	byPath := map[string]drive.Drive{}
	for n := range 4 {
		path := fmt.Sprint("/sim/", n)
		byPath[path] = simdrive.New(path, engine.MinDriveSize)
	}
	recent := &support.Log{}
	log := recent.Tee(slog.New(slog.DiscardHandler))
	authority := auth.New("secret", "", log)
	c, err := controller.Open(controller.Config{
		Prepare: func(a *controller.Array) error { return authority.Attach(a.Catalog) }, Log: log,
		Memory: engine.MinMemory,
		Drives: drives.Config{
			Candidates: func() ([]string, error) { return slices.Sorted(maps.Keys(byPath)), nil },
			OpenDrive:  func(path string) (drive.Drive, error) { return byPath[path], nil },
		},
	})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { c.Close() })
	return client{New(Config{Controller: c, Authority: authority, Machine: m, Log: log, WriteLog: recent.Print, Portal: func(block.Protocol) string { return ":3260" }}), "secret"}
}

func newFormatted(tb testing.TB) client {
	c := newClient(tb)
	c.expect(tb, http.StatusCreated, "POST /array", "")
	return c
}

// send declares its body a form, as `curl -d` does.
func (c client) send(method, path, body string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, path, strings.NewReader(body))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	answer := httptest.NewRecorder()
	c.handler.ServeHTTP(answer, request)
	return answer
}

func (c client) expect(tb testing.TB, status int, route, body string) (decoded object) {
	tb.Helper()
	method, path, _ := strings.Cut(route, " ")
	answer := c.send(method, Prefix+path, body)
	if answer.Code != status {
		tb.Fatalf("%s %.200q: %d %s, want %d", route, body, answer.Code, answer.Body, status)
	}
	if err := json.Unmarshal(answer.Body.Bytes(), &decoded); err != nil && status != http.StatusNoContent {
		tb.Fatalf("%s: %v", route, err)
	}
	if kind := answer.Header().Get("Content-Type"); status >= 400 && (kind != "application/problem+json" || decoded["status"] != float64(status)) {
		tb.Fatalf("%s: %s %s is not a problem", route, kind, answer.Body)
	}
	return decoded
}

func TestWithoutAnArray(t *testing.T) {
	c := newClient(t)
	if array := c.expect(t, http.StatusOK, "GET /array", ""); array["state"] != "unconfigured" {
		t.Fatal(array)
	}
	if drives := c.expect(t, http.StatusOK, "GET /drives", "")["items"].([]any); len(drives) != 4 {
		t.Fatal(drives)
	}
	c.expect(t, http.StatusServiceUnavailable, "GET /volumes", "")
	c.expect(t, http.StatusUnprocessableEntity, "POST /array", `{"parity": 0}`)
	c.expect(t, http.StatusUnprocessableEntity, "POST /array", `{"drives": []}`)
	array := c.expect(t, http.StatusCreated, "POST /array", `{"drives": ["/sim/0", "/sim/1", "/sim/2"], "parity": 1}`)
	if array["state"] != "healthy" || array["raw_bytes"] != float64(3*engine.MinDriveSize) || array["write_mode"] != "async" {
		t.Fatal(array)
	}
}

func utf16(text string) string {
	encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return encoded
}

const tenGiB = `{"name": "db", "size": "10GiB"}`

var waysToAskForTenGiB = []string{
	tenGiB, "\ufeff" + tenGiB, utf16(tenGiB + "\r\n"),
	`{"name": "db", "size": "10G"}`, `{"name": "db", "size": " 10 gib"}`, `{"name": "db", "size": 10737418240}`,
	`{"name": "db", "size": 1.073741824e10, "source": null}`, `{"name": "db", "size": "10737418240"}`,
}

func TestInputAsPeopleTypeIt(t *testing.T) {
	c := newFormatted(t)
	for _, body := range waysToAskForTenGiB {
		if v := c.expect(t, http.StatusCreated, "POST /volumes", body); v["size_bytes"] != float64(10<<30) {
			t.Errorf("%q made %v", body, v)
		}
		c.expect(t, http.StatusNoContent, "DELETE /volumes/db?purge=true", "")
	}
	c.expect(t, http.StatusCreated, "POST /volumes", tenGiB)
	schedule := c.expect(t, http.StatusCreated, "POST /schedules", `{"name": "s", "volumes": ["db"], "every": "6 Hours", "at": "2:30", "keep": 20.0}`)
	if schedule["every"] != "6h" || schedule["at"] != "02:30" || schedule["keep"] != float64(20) {
		t.Error(schedule)
	}
	c.expect(t, http.StatusAccepted, "POST /array/collect", "null")
	host := c.expect(t, http.StatusCreated, "POST /hosts", `{"name": "h", "iqns": [" IQN.2026-01.Test:H "]}`)
	if fmt.Sprint(host["iqns"]) != "[iqn.2026-01.test:h]" {
		t.Error(host)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	c := newFormatted(t)
	c.expect(t, http.StatusCreated, "POST /volumes", tenGiB)
	for _, test := range []struct {
		route, body string
		status      int
		words       string
	}{
		{"POST /volumes", `{"name": "x", "sise": "1G"}`, 422, "sise: there is no such field"},
		{"POST /volumes", `{"size": "1G"}`, 422, "name"},
		{"POST /volumes", `{"name": "x", "size": "1,5G"}`, 422, "size: the comma"},
		{"POST /volumes", `{"name": "x", "size": -4096}`, 422, "size: "},
		{"POST /volumes", `{"name": "x", "size": 1e300}`, 422, "size: "},
		{"POST /volumes", `{"name": "x", "size": true}`, 422, "size: "},
		{"POST /volumes", `{"name": "x", "size": "1G", "Size": "2G"}`, 400, "twice"},
		{"POST /hosts", `{"name": "x", "chap": {"user": "a", "user": "b"}}`, 400, "twice"},
		{"POST /schedules", `{"name": "x", "volumes": ["db"], "every": "1M", "keep": 1}`, 422, "every: "},
		{"POST /schedules", `{"name": "x", "volumes": ["db"], "every": "1h", "keep": 0}`, 422, "keep: "},
		{"POST /schedules", `{"name": "x", "volumes": ["bd"], "every": "1h", "keep": 1}`, 422, "volumes: "},
		{"POST /webhooks", `{"name": "x", "url": "localhost/hook"}`, 422, "url: "},
		{"POST /users", `{"name": "x", "password": "short", "role": "read_only"}`, 422, "password: "},
		{"POST /tokens", `{"name": "x", "role": "root"}`, 422, "role: "},
		{"GET /history?span=2h", "", 422, "span"},
		{"DELETE /certificate", "", 409, "plain HTTP"},
		{"POST /volumes", `{"name": "x", "size": "1G", "write_cache": "on"}`, 422, "write_cache"},
		{"POST /volumes", `{"name": "<b>", "size": "1G"}`, 422, "name: "},
		{"POST /volumes", `name=x&size=1G`, 400, "JSON object"},
		{"POST /volumes", tenGiB + tenGiB, 400, "not JSON"},
		{"POST /volumes", "{\"name\": \"caf\xe9\"}", 400, "UTF-8"},
		{"POST /volumes", tenGiB + strings.Repeat(" ", MaxBody), 413, "at most"},
		{"POST /volumes", tenGiB, 409, "already"},
		{"POST /array/scrub", `{"deep": true}`, 422, "deep"},
		{"DELETE /volumes/db?purg=true", "", 422, "purg"},
		{"DELETE /volumes/db", `{"purge": true}`, 400, "query"},
		{"GET /volumes?limit=1001", "", 422, "limit"},
		{"GET /volumes/none", "", 404, "none"},
		{"GET /jobs/1", "", 404, "no job"},
		{"GET /volume", "", 404, "openapi.json"},
		{"PUT /volumes", "", 405, "PUT"},
		{"POST /claim", `{"code": ""}`, 409, "cannot be claimed"},
	} {
		if detail := c.expect(t, test.status, test.route, test.body)["detail"].(string); !strings.Contains(detail, test.words) {
			t.Errorf("%s %.80q: %q does not say %q", test.route, test.body, detail, test.words)
		}
	}
	if volumes := c.expect(t, http.StatusOK, "GET /volumes", "")["items"].([]any); len(volumes) != 1 {
		t.Errorf("refused requests left %v", volumes)
	}
}

func TestPaging(t *testing.T) {
	c := newFormatted(t)
	c.expect(t, http.StatusCreated, "POST /volumes", tenGiB)
	want := []string{"z", "y", "x", "w"}
	for _, name := range want {
		c.expect(t, http.StatusCreated, "POST /volumes/db/snapshots", `{"name": "`+name+`"}`)
	}
	var got []string
	pages := 0
	for after := any(""); after != nil; pages++ {
		page := c.expect(t, http.StatusOK, fmt.Sprint("GET /volumes/db/snapshots?limit=2&after=", after), "")
		for _, item := range page["items"].([]any) {
			got = append(got, item.(object)["name"].(string))
		}
		after = page["next"]
	}
	if !slices.Equal(got, want) || pages != 2 {
		t.Fatalf("%d pages list %v", pages, got)
	}
}

func FuzzCreateVolume(f *testing.F) {
	for _, body := range waysToAskForTenGiB {
		f.Add(body)
	}
	c := newFormatted(f)
	f.Fuzz(func(t *testing.T, body string) {
		answer := c.send(http.MethodPost, Prefix+"/volumes", body)
		var volume volumes.Volume
		if err := json.Unmarshal(answer.Body.Bytes(), &volume); err != nil || answer.Code >= http.StatusInternalServerError {
			t.Fatalf("%d %s", answer.Code, answer.Body)
		}
		if answer.Code == http.StatusCreated {
			c.expect(t, http.StatusNoContent, "DELETE /volumes/"+volume.Name+"?purge=true", "")
		}
	})
}
