package ui

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
)

// says checks a page for texts. One that starts with "!" must be absent.
func (r *rig) says(page string, texts ...string) {
	r.Helper()
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(page, text) == absent {
			_, main, _ := strings.Cut(page, "<main")
			r.Errorf("%q should be absent: %v, in %s", text, absent, main)
		}
	}
}

// awaitJobs returns them once none is at work.
func (r *rig) awaitJobs() []jobs.Job {
	r.Helper()
	for range 3000 {
		all := paging.All(r.Controller.Jobs.List)
		if !slices.ContainsFunc(all, func(j jobs.Job) bool { return j.State == jobs.Running && j.Waiting == "" }) {
			return all
		}
		time.Sleep(10 * time.Millisecond)
	}
	r.Fatal("a job does not end")
	return nil
}

// do opens a form and sends it, and waits for any job that it starts.
func (r *rig) do(path, fields string) {
	r.Helper()
	r.get(path)
	r.post(path, fields, http.StatusSeeOther)
	for _, j := range r.awaitJobs() {
		if j.State != jobs.Done {
			r.Fatalf("after %s: %+v", path, j)
		}
	}
}

func newSource(t *testing.T) *rig {
	r := newRig(t)
	r.do("/new/volume", "name=db&size=1GiB&host=%2Bnone")
	r.do("/volumes/db/snapshot", "name=monday")
	return r
}

func TestASnapshotGoesToAnotherArrayAndBack(t *testing.T) {
	a, b := newSource(t), newRig(t)
	link := httptest.NewServer(b.array.Peers)
	defer link.Close()
	b.says(b.get("/new/token"), `value="replication"`)
	a.says(a.get("/"), "!Remote copy")
	a.says(a.get("/volumes/db"), "!Demote")
	a.says(a.get("/snapshots/db@monday/send"), "/new/bucket")
	a.post("/new/remote", "name=standby&token=unseen&url="+strings.Replace(link.URL, "//", "//me:unseen@", 1), http.StatusUnprocessableEntity)
	a.do("/new/remote", "name=standby&token=unseen&url="+link.URL)
	a.says(a.get("/"), "Nothing copied yet")

	a.do("/snapshots/db@monday/send", "remote=standby")
	a.says(a.get("/"), "Of db, on standby")
	a.says(a.get("/remotes?sort=taken_at&sort_remotes=-bandwidth_limit"), "Send db@monday to standby", "<b>monday</b>", "!Verify", "!unseen")
	a.says(a.get("/remotes/standby?sort=-written"), "db@monday/fetch", "!db@monday/delete")
	for _, path := range []string{"/remotes", "/remotes/standby", "/volumes/db"} {
		a.says(a.send(a.viewer, http.MethodGet, path, nil).Body.String(), "monday", "!/fetch", "!/edit", "!/new/", "!/unlink")
	}
	a.says(a.post("/remotes/standby/snapshots/db@monday/fetch", "name=db", http.StatusConflict), `"name-about" aria-invalid`)
	a.do("/remotes/standby/snapshots/db@monday/fetch", "name=back")
	a.says(a.get("/drives"), "Fetch db@monday from standby")
	a.get("/volumes/back")

	b.says(b.get("/volumes/db"), "<b>Replica</b>", "/promote", "!/demote")
	b.do("/volumes/db/promote", "")
	b.says(b.get("/volumes/db"), "!<b>Replica</b>", "/demote")
	b.do("/volumes/db/demote", "")
	b.says(b.get("/volumes/db"), "<b>Replica</b>", "before-demote-")

	link.Close()
	a.says(a.get("/remotes/standby"), "cannot be asked", "!It has no snapshots")
	a.do("/remotes/standby/edit", "name=standby&bandwidth_limit=20MiB&url="+link.URL)
	a.says(a.get("/remotes/standby/edit"), `value="20 MiB"`, "!unseen")
	a.post("/snapshots/db@monday/delete", "", http.StatusConflict)
	a.do("/volumes/db/unlink", "")
	a.do("/snapshots/db@monday/delete", "")

	a.do("/volumes/db/snapshot", "name=tuesday")
	a.post("/snapshots/db@tuesday/send", "remote=standby", http.StatusSeeOther)
	all := a.awaitJobs()
	cancel := "/jobs/" + all[len(all)-1].ID + "/cancel"
	a.says(a.get("/remotes"), "Waiting to try again", cancel)
	a.post("/remotes/standby/delete", "", http.StatusConflict)
	a.post(cancel, "", http.StatusSeeOther)
	a.says(a.get("/audit"), "create-remote", "send-snapshot", "!unseen")
}

func TestEditingAScheduleKeepsItsRemote(t *testing.T) {
	const usual, edit = "name=nightly&volumes=db&every=1d&at=00:00&keep=7&paused=yes", "/schedules/nightly/edit"
	a, b := newSource(t), newRig(t)
	link := httptest.NewServer(b.array.Peers)
	defer link.Close()
	a.says(a.get("/new/schedule"), "!keep_remote")
	a.do("/new/remote", "name=standby&token=any&url="+link.URL)
	a.do("/new/schedule", usual+"&remote=standby&keep_remote=30")
	a.says(a.get(edit), `value="standby" selected`, `value="30"`)
	for _, c := range [][2]string{{"", "standby 30"}, {"&remote=standby&keep_remote=9", "standby 9"}, {"&remote=%2Bnone&keep_remote=9", " 0"}, {"&remote=standby", "standby 7"}} {
		a.do(edit, usual+c[0])
		if s, err := a.array.Schedules.Get("nightly"); err != nil || fmt.Sprint(s.Remote, " ", s.KeepRemote) != c[1] {
			t.Errorf("after %q it is %+v, %v", c[0], s, err)
		}
	}
	a.says(a.get("/schedules"), "which keeps 7")
	a.post("/remotes/standby/delete", "", http.StatusConflict)
	a.do("/schedules/nightly/delete", "")
	a.do("/remotes/standby/delete", "")
	a.says(a.get("/remotes"), "No remotes yet")
}

// A store is as much of S3 as one array needs of the bucket "backups". It checks no signature.
type store struct {
	sync.Mutex
	objects map[string][]byte
}

func (s *store) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.Lock()
	defer s.Unlock()
	name, asked := strings.TrimPrefix(r.URL.Path, "/backups/"), r.URL.Query()
	content, found := s.objects[name]
	version, expected := fmt.Sprintf(`"%x"`, md5.Sum(content)), r.Header.Get("If-Match")
	switch {
	case found && r.Header.Get("If-None-Match") != "", expected != "" && expected != version:
		w.WriteHeader(http.StatusPreconditionFailed)
	case asked.Has("list-type"):
		var listed string
		for _, key := range slices.Sorted(maps.Keys(s.objects)) {
			if strings.HasPrefix(key, asked.Get("prefix")) && key > asked.Get("start-after") {
				listed += "<Contents><Key>" + key + "</Key></Contents>"
			}
		}
		_, _ = io.WriteString(w, "<ListBucketResult>"+listed+"</ListBucketResult>")
	case r.Method == http.MethodPut:
		s.objects[name], _ = io.ReadAll(r.Body)
	case r.Method == http.MethodDelete:
		delete(s.objects, name)
		w.WriteHeader(http.StatusNoContent)
	case found:
		w.Header().Set("ETag", version)
		http.ServeContent(w, r, "", time.Now(), bytes.NewReader(content))
	default:
		http.Error(w, "<Error><Code>NoSuchKey</Code></Error>", http.StatusNotFound)
	}
}

func TestASnapshotIsBackedUpToABucket(t *testing.T) {
	r, server := newSource(t), httptest.NewServer(&store{objects: map[string][]byte{}})
	defer server.Close()
	place := "name=vault&s3.bucket=backups&s3.region=here&s3.access_key=me&s3.endpoint=" + server.URL
	secrets := "&s3.secret_key=unseen&passphrase=unseen-by-anyone&again=unseen-by-"
	r.says(r.post("/new/bucket", place+secrets+"some", http.StatusUnprocessableEntity), "passphrases differ", "backups cannot be read", "!unseen")
	r.do("/new/bucket", place+secrets+"anyone")
	r.do("/snapshots/db@monday/send", "remote=vault")
	r.do("/remotes/vault/verify", "")
	r.says(r.get("/remotes"), "Verify vault", server.URL+"/backups")
	r.says(r.get("/remotes/vault"), "db@monday/fetch", "db@monday/delete")
	r.do("/remotes/vault/snapshots/db@monday/fetch", "name=back")
	r.get("/volumes/back")
	r.do("/remotes/vault/edit", place+"&s3.secret_key=unseen-too")
	r.do("/remotes/vault/snapshots/db@monday/delete", "")
	r.says(r.get("/remotes/vault"), "!db@monday/delete", "!cannot be asked")

	server.Close()
	r.post("/remotes/vault/edit", place+"&bandwidth_limit=1MiB", http.StatusSeeOther)
	r.says(r.get("/remotes/vault/edit"), `value="1 MiB"`, "!unseen")
	r.says(r.get("/audit"), "vault:db@monday", "!unseen")
}
