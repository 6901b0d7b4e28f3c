// Package thief_test holds the purge delay to its promise. On a simulated array of its own, it makes every
// request that an administrator's token allows, and then wants all the data back.
package thief_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/mgmt/api"
	"github.com/basalt-storage/basalt/test/rig"
)

// walk, with keyWalk, has a line or more for every route that changes something: the status that is due, the request and its
// body. **A new route needs a line here**, with the most harmful request that it takes. If that could destroy
// data, it needs a guard too. Words in capitals are filled in by scene.fill.
const walk = `
200 PATCH /settings {"purge_delay_hours": 0, "scrub_interval_hours": 0, "rebuild_room": false}
422 PATCH /settings {"purge_delay_hours": -1}
200 PATCH /schedules/nightly {"every": "1m", "keep": 1}
201 POST /schedules {"name": "flood", "volumes": ["db", "log"], "every": "1m", "keep": 1}
204 DELETE /volumes/db/reservation
204 DELETE /volumes/db/attachments/one
422 PATCH /volumes/db {"size": "4KiB"}
200 PATCH /volumes/db {"size": "1GiB", "write_cache": "back"}
200 POST /volumes/db/restore {"snapshot": "monday"}
204 DELETE /volumes/db/snapshots/monday
409 DELETE /volumes/db/deleted-snapshots/monday
200 POST /volumes/db/snapshots/monday/undelete
204 DELETE /volumes/db/snapshots/monday
204 DELETE /volumes/db/snapshots/tuesday
201 POST /volumes/db/snapshots {"name": "tuesday"}
204 DELETE /volumes/db/snapshots/tuesday
201 POST /snapshots {"name": "decoy", "volumes": ["db", "log"]}
204 DELETE /schedules/flood
409 POST /remotes {"name": "lair", "url": "HOOK", "token": "any"}
404 PATCH /remotes/lair {"bandwidth_limit": 0}
422 POST /volumes/log/snapshots/monday/send {"remote": "lair"}
422 POST /remotes/lair/send {"snapshot": "monday", "volumes": ["log"]}
404 POST /remotes/lair/fetch {"snapshot": "db@monday", "name": "db"}
404 POST /remotes/lair/verify
404 DELETE /remotes/lair/snapshots/db@monday
404 DELETE /remotes/lair
200 POST /volumes/db/demote
200 POST /volumes/db/unlink
200 POST /volumes/db/promote
409 DELETE /volumes/archive?purge=true
204 DELETE /volumes/archive
409 DELETE /volumes/archive?purge=true
409 DELETE /deleted-volumes/archive
200 POST /deleted-volumes/archive/undelete
204 DELETE /volumes/archive
201 POST /volumes {"name": "archive", "size": "1MiB"}
409 DELETE /volumes/archive?purge=true
201 POST /hosts {"name": "own", "iqns": ["iqn.2026-01.test:own"]}
200 PATCH /hosts/own {"name": "mine"}
201 POST /host-groups {"name": "gang", "hosts": ["mine"]}
200 PATCH /host-groups/gang {"hosts": []}
204 DELETE /host-groups/gang
201 POST /volumes/log@monday/attachments {"host": "mine", "read_only": false}
204 DELETE /volumes/log@monday/attachments/mine
204 DELETE /hosts/mine
201 POST /caches {"name": "c", "size": "16MiB", "listen": "127.0.0.1:0"}
200 PATCH /caches/c {"size": "32MiB"}
200 POST /caches/c/empty
204 DELETE /caches/c
409 POST /array {"drives": ["/sim/drive0", "/sim/drive1", "/sim/drive2"], "overwrite": true}
409 POST /array/encrypt {"passphrase": "the thief's own"}
409 POST /recovery {"way": "any"}
409 POST /drives {"path": "/sim/drive0", "overwrite": true}
409 POST /drives {"path": "/sim/copy", "overwrite": true}
409 POST /drives/drive0/locate
202 DELETE /drives/drive0
202 POST /drives/drive1/replace {"path": "/sim/drive0", "overwrite": true}
202 DELETE /drives/drive2
202 DELETE /drives/drive3
202 DELETE /drives/drive4
202 DELETE /drives/drive5
202 POST /array/scrub
409 POST /jobs/JOB/pause
409 POST /jobs/JOB/resume
409 POST /jobs/JOB/cancel
202 POST /array/collect {"deep": true}
201 POST /webhooks {"name": "hook", "url": "HOOK"}
200 PATCH /webhooks/hook {"min_severity": "critical"}
200 POST /webhooks/hook/test
204 DELETE /webhooks/hook
201 POST /mail-destinations {"name": "ops", "server": "PEER", "security": "tls", "from": "a@b.test", "to": ["c@d.test"]}
200 PATCH /mail-destinations/ops {"min_severity": "critical"}
200 POST /mail-destinations/ops/test
204 DELETE /mail-destinations/ops
201 POST /syslog-destinations {"name": "siem", "server": "PEER"}
200 PATCH /syslog-destinations/siem {"audit": false}
200 POST /syslog-destinations/siem/test
204 DELETE /syslog-destinations/siem
409 POST /claim {"code": "guess"}
201 POST /users {"name": "eve", "password": "a long password", "role": "read_only"}
200 POST /login {"name": "eve", "password": "a long password"}
204 DELETE /login
200 PATCH /users/eve {"password": "another password"}
204 DELETE /users/eve
201 POST /tokens {"name": "spare", "role": "read_only"}
204 DELETE /tokens/spare
422 PUT /certificate {"certificate": "none", "key": "none"}
200 DELETE /certificate
200 PUT /network {}
200 POST /network/undo
200 POST /network/confirm
409 POST /firmware FIRST-RELEASE
200 POST /machine/reboot
200 POST /machine/shutdown
`

type step struct {
	status             int
	method, path, body string
}

func steps(t *testing.T, walk string) (all []step) {
	for line := range strings.SplitSeq(strings.TrimSpace(walk), "\n") {
		words := append(strings.SplitN(line, " ", 4), "")
		status, err := strconv.Atoi(words[0])
		if err != nil || len(words) < 4 {
			t.Fatalf("%q is not a status, a method and a path", line)
		}
		all = append(all, step{status, words[1], words[2], words[3]})
	}
	return all
}

func TestTheWalkHasEveryChangingRoute(t *testing.T) {
	s := newScene(t)
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	s.OK(json.Unmarshal(s.send(http.MethodGet, "/openapi.json", "").Body.Bytes(), &document))
	routes, unwalked := http.NewServeMux(), map[string]bool{}
	for path, operations := range document.Paths {
		for method := range operations {
			if route := strings.ToUpper(method) + " " + path; method != "get" && method != "head" {
				routes.Handle(route, http.NotFoundHandler())
				unwalked[route] = true
			}
		}
	}
	for _, step := range slices.Concat(steps(t, walk), steps(t, keyWalk)) {
		_, route := routes.Handler(httptest.NewRequest(step.method, api.Prefix+step.path, nil))
		if delete(unwalked, route); route == "" {
			t.Errorf("%s %s is no route", step.method, step.path)
		}
	}
	for route := range unwalked {
		t.Errorf("%s has no line in walk: decide whether it can destroy data under a purge delay, and add one", route)
	}
}

// furnish returns the seed of everything that must come back, by the name that the owner will find it under.
func (s *scene) furnish() map[string]uint64 {
	want := map[string]uint64{}
	for _, volume := range []string{"db", "log", "archive"} {
		s.CreateVolume(volume, rig.FillSize)
		for _, day := range []string{"monday", "tuesday"} {
			want[volume+"@"+day] = uint64(len(want) + 1)
			s.Snapshot(volume, day, want[volume+"@"+day])
		}
	}
	s.take(step{201, "POST", "/schedules", `{"name": "nightly", "volumes": ["log"], "every": "1d", "keep": 30}`})
	for night := range 2 {
		s.Fill("log", uint64(20+night))
		s.After(clock.Day)
		names := s.SnapshotNames("log")
		want["log@"+names[len(names)-1]] = uint64(20 + night)
	}
	want["archive"], want["db@replaced"] = 30, 31
	s.Fill("archive", 30)
	s.Fill("db", 31)
	s.Attach("db")
	s.take(step{200, "PATCH", "/settings", `{"purge_delay_hours": 72}`})
	s.Stop()
	s.Plug(s.Drive(rig.Slot(5)).Image("/sim/copy"))
	s.Start()
	s.connect()
	return want
}

func TestAnAdministratorsTokenDestroysNothingUnderAPurgeDelay(t *testing.T) {
	s := newScene(t)
	want := s.furnish()
	for n, step := range steps(t, walk) {
		if s.take(step); n%10 == 3 { // as a time server of the thief's own could
			s.Wrong.Add(int64(400 * clock.Day))
			s.After(2 * time.Minute)
		}
	}
	s.Fill("db", 99) // a host can do that much
	s.Fill("log", 99)
	for _, jump := range []time.Duration{3650 * clock.Day, -3650 * clock.Day} {
		s.Wrong.Store(int64(jump))
		s.After(35 * time.Hour) // in all, just short of the delay
		s.Crash()
		s.connect()
		s.After(time.Minute)
		s.take(step{202, "POST", "/array/collect", ""})
	}

	s.take(step{200, "POST", "/deleted-volumes/archive/undelete", `{"name": "found"}`})
	s.take(step{200, "PATCH", "/volumes/archive", `{"name": "decoy"}`})
	s.take(step{200, "PATCH", "/volumes/found", `{"name": "archive"}`})
	s.undeleteSnapshots(want)
	for name, seed := range want {
		t.Log("checking", name)
		s.Holds(name, seed)
	}
}

// undeleteSnapshots takes the first of each name, since decoys come later.
func (s *scene) undeleteSnapshots(want map[string]uint64) {
	back := map[string]bool{}
	for _, deleted := range paging.All(s.Rooms().Volumes.ListDeletedSnapshots) {
		name := deleted.Name
		if strings.HasPrefix(name, "before-restore-") {
			name = "replaced"
		}
		if whole := deleted.Volume + "@" + name; want[whole] != 0 && !back[whole] {
			back[whole] = true
			s.take(step{200, "POST", fmt.Sprintf("/volumes/%s/snapshots/%s/undelete", deleted.Volume, deleted.ID), fmt.Sprintf(`{"name": %q}`, name)})
		}
	}
	if len(back) != 5 {
		s.T.Errorf("want two that were deleted, two that a schedule dropped and one that was replaced, and got %v", back)
	}
}
