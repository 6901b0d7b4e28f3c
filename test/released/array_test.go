package released

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/golden"
	"github.com/basalt-storage/basalt/test/harness"
)

const (
	// patience bounds a whole test, on a slow and busy machine.
	patience = 5 * time.Minute
	password = "a released password"
)

// An array is one program's `basalt serve`.
type array struct {
	*harness.Server
	t   *testing.T
	ctx context.Context
}

func serve(t *testing.T, program string) *array {
	return start(t, program, "--drives", fmt.Sprint(golden.Drives), "--drive-size", fmt.Sprint(golden.DriveSize))
}

func start(t *testing.T, program string, args ...string) *array {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return &array{harness.Serve(t, program, t.TempDir(), append(args, "--memory", "256MiB")...), t, ctx}
}

func (a *array) drivePaths() (paths []string) {
	for n := range golden.Drives {
		paths = append(paths, a.DrivePath(n))
	}
	return paths
}

// do takes a route such as "POST /volumes", and a body in JSON or none.
func (a *array) do(route, body string) (answer harness.Object) {
	a.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	var sent, into any
	if body != "" {
		sent = json.RawMessage(body)
	}
	if method != http.MethodDelete {
		into = &answer
	}
	must(a.t, a.Do(a.ctx, method, path, sent, into))
	return answer
}

// furnish makes every kind of object, with every optional field set. It returns a token's secret.
func (a *array) furnish() (token string) {
	for _, request := range [][2]string{
		{"PATCH /settings", `{"scrub_interval_hours": 0, "write_policy": "sync", "sync_above_percent": 81, "async_below_percent": 31,
			"cache_block_bytes": 512, "read_ahead": false, "scheduler": "deadline", "channels": 3, "drive_depth": 7}`},
		{"POST /volumes", `{"name": "main", "size": 4194304, "write_cache": "back", "iops_limit": 5000, "bandwidth_limit": 90000000}`},
		{"POST /volumes/main/snapshots", `{"name": "early"}`},
		{"POST /volumes", `{"name": "clone", "source": "main@early"}`},
		{"POST /volumes", `{"name": "shared", "size": 2097152}`},
		{"POST /volumes", `{"name": "gone", "size": 1048576}`},

		{"POST /hosts", `{"name": "guarded", "iqns": ["iqn.2026-01.test.basalt:guarded", "iqn.2026-01.test.basalt:leaver"],
			"chap": {"user": "host", "secret": "the host's secret", "target_user": "array", "target_secret": "the array's secret"}}`},
		{"POST /hosts", `{"name": "modern", "nqns": ["nqn.2026-01.test.basalt:modern"]}`},
		{"POST /hosts", `{"name": "member", "iqns": ["iqn.2026-01.test.basalt:member"]}`},
		{"POST /host-groups", `{"name": "cluster", "hosts": ["member"]}`},
		{"POST /volumes/gone/attachments", `{"host": "guarded"}`},
		{"DELETE /volumes/gone/attachments/guarded"}, // retires a LUN
		{"POST /volumes/main@early/attachments", `{"host": "guarded", "read_only": true}`},
		{"PATCH /hosts/guarded", `{"iqns": ["iqn.2026-01.test.basalt:guarded"]}`}, // the array remembers the one that left
		{"POST /volumes/clone/attachments", `{"host": "modern", "read_only": true}`},
		{"POST /volumes/shared/attachments", `{"host": "cluster"}`},
		{"DELETE /volumes/gone"},

		{"POST /caches", `{"name": "web", "size": 16777216, "listen": "127.0.0.1:0", "durable": true, "allow": ["127.0.0.0/8"],
			"auth": {"user": "site", "password": "for-the-cache"}, "direct_transfer": "never"}`},
		{"POST /schedules", `{"name": "nightly", "volumes": ["main", "clone"], "every": "1d", "at": "02:30", "keep": 7, "paused": true}`},
		// Nothing can listen on port 0, so an alert goes nowhere.
		{"POST /webhooks", `{"name": "pager", "url": "http://127.0.0.1:0/alerts", "secret": "the webhook's secret", "min_severity": "critical"}`},
		{"POST /users", `{"name": "ann", "password": "` + password + `", "role": "read_only"}`},
	} {
		a.do(request[0], request[1])
	}
	if err := a.Do(a.ctx, http.MethodDelete, "/hosts/nobody", nil, nil); harness.StatusOf(err) != http.StatusNotFound {
		a.t.Fatalf("the audit log needs a refusal, and got %v", err)
	}
	a.useCache()
	disk, err := a.Attach(a.ctx, "main")
	must(a.t, err)
	must(a.t, reserve(disk))
	_, err = a.RunJob(a.ctx, http.MethodPost, "/array/scrub", nil)
	must(a.t, err)
	a.await("/array", "last_scrub")
	return a.do("POST /tokens", `{"name": "backup", "role": "administrator"}`)["token"].(string)
}

// useCache signs in to the cache, and sets and deletes an item. It first has the cache choose a
// port, since one that was recorded may now be someone else's.
func (a *array) useCache() {
	client := memcache.New(a.do("PATCH /caches/web", `{"listen": "127.0.0.1:0"}`)["listen"].(string))
	defer client.Close()
	client.Timeout = patience
	must(a.t, client.Set(&memcache.Item{Key: "login", Value: []byte("site for-the-cache")}))
	must(a.t, client.Set(&memcache.Item{Key: "key", Value: []byte("value")}))
	must(a.t, client.Delete("key"))
}

// await waits until an object has a field.
func (a *array) await(path, field string) {
	must(a.t, harness.Eventually(a.ctx, func() error {
		if a.do("GET "+path, "")[field] == nil {
			return errors.New(path + " has no " + field)
		}
		return nil
	}))
}
