package remotes_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/copying/peer"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/controller/replicas"
	"github.com/basalt-storage/basalt/controller/schedules"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/test/rig"
)

// replicated has sent db@first, of seed 1.
func replicated(t *testing.T) (a, b *site) {
	a, b = newPair(t)
	a.CreateVolume("db", rig.FillSize)
	a.Snapshot("db", "first", 1)
	a.send("first", "db")
	return a, b
}

func (s *site) incoming() (count int) {
	for range s.Rooms().Catalog.Scan("incoming/") {
		count++
	}
	return count
}

func TestARemoteThatCannotBeUsedIsRefusedAtOnce(t *testing.T) {
	a := newSite(t)
	stranger := httptest.NewServer(http.NotFoundHandler())
	defer stranger.Close()
	secure := httptest.NewTLSServer(http.NotFoundHandler())
	defer secure.Close()
	for words, spec := range map[string]remotes.Spec{
		"only for loopback":   {URL: "http://192.0.2.8", Token: "t"},
		"give an address":     {URL: "ftp://127.0.0.1", Token: "t"},
		"give a token":        {URL: a.url},
		"this very array":     {URL: a.url + "/volumes?x", Token: " t\r\n"},
		"no Basalt array":     {URL: stranger.URL, Token: "t"},
		"is not trusted":      {URL: secure.URL, Token: "t"},
		"has the fingerprint": {URL: secure.URL, Token: "t", Fingerprint: new(strings.Repeat("ab", 32))},
		"the limit is from":   {URL: a.url, Token: "t", BandwidthLimit: new(int64(1))},
	} {
		spec.Name = "other"
		if _, err := a.Rooms().Remotes.Create(t.Context(), spec); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%+v: %v", spec, err)
		}
	}
}

func TestAReplicaIsReadOnlyAndStaysStillWhileItIsAttached(t *testing.T) {
	a, b := replicated(t)
	set := b.Rooms().Volumes
	b.Refused(rig.ErrOf(set.Restore("db", "first")), refusal.Conflict, "replica")
	b.Refused(rig.ErrOf(set.Change("db", volumes.Spec{Size: new(int64(1 << 30))})), refusal.Conflict, "replica")
	b.using("db", func(d block.Device) {
		a.Snapshot("db", "second", 2)
		a.send("second", "db")
		p := make([]byte, rig.FillSize)
		if b.OK(d.Read(p, 0)); d.Write(p, 0, true) == nil || b.Stream(1).Verify(p, 0) != nil {
			t.Error("it takes a write, or has changed under its host")
		}
		b.Refused(rig.ErrOf(set.Promote("db")), refusal.Conflict, "detach")
		b.Must(set.Create(volumes.Spec{Name: "rehearsal"}, "db"))
	})
	b.Holds("rehearsal", 2)
	b.Must(set.Promote("db"))
	b.Holds("db", 2)
	a.Snapshot("db", "third", 3)
	if job := a.outcome(a.Rooms().Remotes.Send("other", "third", "db")); !strings.Contains(job.Error, "demote it there first") {
		t.Errorf("%+v", job)
	}
	b.Holds("db", 2)
}

func TestBothSidesHoldTheBaseAndKnowItThroughRenaming(t *testing.T) {
	a, b := replicated(t)
	a.Refused(a.Rooms().Volumes.DeleteSnapshot("db", "first"), refusal.Conflict, `remote "other" has`)
	b.Refused(b.Rooms().Volumes.DeleteSnapshot("db", "first"), refusal.Conflict, "what the replica holds")
	b.Must(b.Rooms().Volumes.Change("db", volumes.Spec{Name: "mirror"}))
	a.Must(a.Rooms().Volumes.TakeSnapshots("second", "db"))
	if sent, again := a.send("second", "db"), a.send("second", "db"); max(sent, again) > 4<<10 {
		t.Errorf("no change took %d bytes, and then %d", sent, again)
	}
	a.OK(a.Rooms().Volumes.DeleteSnapshot("db", "first"))
	a.Snapshot("db", "first", 2) // a namesake
	a.send("first", "db")
	a.send("second", "db") // which is no longer the latest
	if b.Holds("mirror", 2); !slices.Equal(b.SnapshotNames("mirror"), []string{"first", "second", "first-2"}) {
		t.Error(b.SnapshotNames("mirror"))
	}
	a.OK(a.Rooms().Remotes.Unlink("db"))
	a.OK(a.Rooms().Volumes.DeleteSnapshot("db", "first"))
	b.Must(b.Rooms().Volumes.Promote("mirror"))
	b.Refused(b.Rooms().Volumes.DeleteSnapshot("mirror", "first-2"), refusal.Conflict, "a remote has sent")
	b.OK(b.Rooms().Remotes.Unlink("mirror"))
	b.OK(b.Rooms().Volumes.DeleteSnapshot("mirror", "first-2"))
}

func TestOverwritesArriveOnArraysThatHaveJustStarted(t *testing.T) {
	a, b := replicated(t)
	for _, s := range []*site{a, b} {
		s.crash()
	}
	a.using("db", func(d block.Device) { a.OK(d.Write(bytes.Repeat([]byte{7}, 64<<10), 0, true)) })
	a.Must(a.Rooms().Volumes.TakeSnapshots("second", "db"))
	a.send("second", "db")
}

func TestASlowSendDoesNotTakeTheReplicaBack(t *testing.T) {
	a, b := replicated(t)
	a.Snapshot("db", "slow", 2)
	stalled, resume := make(chan struct{}), make(chan struct{})
	a.blown.Store(new(func() {
		close(stalled)
		<-resume
	}))
	a.fuse.Store(100 << 10)
	job, err := a.Rooms().Remotes.Send("other", "slow", "db")
	<-stalled
	a.Snapshot("db", "quick", 3)
	a.send("quick", "db")
	close(resume)
	a.Finish(job, err)
	b.Holds("db@slow", 2)
	b.Holds("db", 3)
}

func TestAnOldImageOfTheSourceIsRefused(t *testing.T) {
	a, b := replicated(t)
	a.Stop()
	var images []*simdrive.Drive
	for _, d := range a.Plugged() {
		images = append(images, d.Image(d.Name()))
	}
	a.Start()
	a.Snapshot("db", "second", 2)
	a.send("second", "db")
	a.Stop()
	for _, d := range images {
		a.Plug(d)
	}
	a.Start()
	a.Snapshot("db", "other", 3)
	if job := a.outcome(a.Rooms().Remotes.Send("other", "other", "db")); !strings.Contains(job.Error, "may have run apart") {
		t.Errorf("%+v", job)
	}
	b.Holds("db", 2)
	b.OK(b.Rooms().Remotes.Unlink("db"))
	a.send("other", "db")
	b.Holds("db", 3)
	b.Holds("db@second", 2)
}

func TestAScheduleLeavesADeadRemoteForAnother(t *testing.T) {
	a, _ := newPair(t)
	c := newSite(t)
	a.Must(a.Rooms().Remotes.Create(t.Context(), remotes.Spec{Name: "third", URL: c.url, Token: "any"}))
	a.CreateVolume("db", rig.FillSize)
	a.Fill("db", 1)
	a.Must(a.Rooms().Schedules.Create(schedules.Spec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(1), Remote: new("other")}))
	a.down.Store(true)
	a.After(time.Hour)
	a.Must(a.Rooms().Schedules.Change("hourly", schedules.Spec{Remote: new("third")}))
	a.After(0)
	a.Eventually("the first remote can be deleted", func() bool { return a.Rooms().Remotes.Delete("other") == nil })
	a.down.Store(false)
	a.Eventually("the send ends", func() bool { return !a.Jobs.IsRunning(jobs.Send) })
	c.Holds("db", 1)
}

func TestAnotherVolumeOfTheSameNameIsLeftAlone(t *testing.T) {
	a, b := newPair(t)
	for seed, s := range []*site{a, b} {
		s.CreateVolume("db", rig.FillSize)
		s.Snapshot("db", "first", uint64(seed+1))
	}
	if job := a.outcome(a.Rooms().Remotes.Send("other", "first", "db")); !strings.Contains(job.Error, "no copy of this one") {
		t.Errorf("%+v", job)
	}
	page, err := a.Rooms().Remotes.Snapshots(t.Context(), "other", paging.Cursor{})
	if b.Holds("db", 2); err != nil || len(page.Items) > 0 {
		t.Errorf("it lists %v of its own (%v)", page.Items, err)
	}
}

func TestAFetchMakesAVolumeThoughItsArrayRestarts(t *testing.T) {
	a, _ := replicated(t)
	a.OK(a.Rooms().Volumes.Delete("db", true))
	a.Refused(rig.ErrOf(a.Rooms().Remotes.Fetch(t.Context(), "other", "db@last", "db")), refusal.Invalid, "no snapshot")
	a.fuse.Store(500) // enough for the list
	job, err := a.Rooms().Remotes.Fetch(t.Context(), "other", "db@first", "db")
	a.OK(err)
	a.awaitTrouble(job)
	a.Refused(rig.ErrOf(a.Rooms().Volumes.Get("db")), refusal.NotFound, "no volume")
	a.Refused(a.Rooms().Remotes.Delete("other"), refusal.Conflict, "cancel their jobs")
	a.crash()
	a.down.Store(false)
	a.Finish(job, nil)
	if a.Holds("db", 1); a.incoming() > 0 || len(paging.All(a.Rooms().Remotes.Copies)) > 0 {
		t.Error("something is left behind")
	}
	a.OK(a.Rooms().Remotes.Delete("other"))
}

func TestWhatACancelledSendLeavesIsDropped(t *testing.T) {
	a, b := newPair(t)
	a.CreateVolume("db", rig.FillSize)
	a.Snapshot("db", "first", 1)
	a.fuse.Store(100 << 10)
	job, err := a.Rooms().Remotes.Send("other", "first", "db")
	a.OK(err)
	a.awaitTrouble(job)
	a.Refused(a.Rooms().Volumes.DeleteSnapshot("db", "first"), refusal.Conflict, "being sent")
	if job = a.outcome(a.Jobs.Cancel(job.ID)); !job.Cancelled || b.incoming() != 1 {
		t.Fatalf("%+v, with %d on their way", job, b.incoming())
	}
	a.OK(a.Rooms().Volumes.DeleteSnapshot("db", "first"))
	if b.After(replicas.Patience); b.incoming() > 0 || len(paging.All(b.Rooms().Volumes.List)) > 0 {
		t.Error("something is left behind")
	}
}

func TestAScheduleSendsItsNewestAndEachSideKeepsItsOwn(t *testing.T) {
	a, b := newPair(t)
	b.SetPurgeDelay(72)
	a.CreateVolume("db", rig.FillSize)
	a.Must(a.Rooms().Schedules.Create(schedules.Spec{Name: "hourly", Volumes: []string{"db"}, Every: "1h", Keep: new(1), Remote: new("other"), KeepRemote: new(2)}))
	a.Refused(a.Rooms().Remotes.Delete("other"), refusal.Conflict, "hourly")
	settle := func() {
		a.Eventually("the sends end", func() bool { return !a.Jobs.IsRunning(jobs.Send) })
	}
	for seed := range uint64(4) {
		a.Fill("db", seed+1)
		a.After(time.Hour)
		settle()
	}
	if b.Holds("db", 4); len(b.SnapshotNames("db")) != 2 || len(paging.All(b.Rooms().Volumes.ListDeletedSnapshots)) != 2 {
		t.Errorf("it keeps %v, and the purge delay %v", b.SnapshotNames("db"), paging.All(b.Rooms().Volumes.ListDeletedSnapshots))
	}
	a.down.Store(true)
	for seed := range uint64(4) {
		a.Fill("db", seed+5)
		a.After(time.Hour)
	}
	if a.Wrong.Store(int64(-24 * time.Hour)); !a.HasAlert("remote_behind", alert.Warning) || len(a.SnapshotNames("db")) != 3 {
		t.Errorf("there is no alert, or it keeps %v and not the base, the one being sent and the newest", a.SnapshotNames("db"))
	}
	a.Wrong.Store(0)
	a.down.Store(false)
	settle()
	a.After(0)
	settle()
	if b.Holds("db", 8); a.HasAlert("remote_behind", alert.Warning) || paging.All(a.Rooms().Remotes.Copies)[0].AgeSeconds > 600 {
		t.Errorf("it is still behind: %+v", paging.All(a.Rooms().Remotes.Copies))
	}
}

func FuzzPeers(f *testing.F) {
	routes := []string{"begin", "publish", "list", "abandon", "sinks/SESSION/offer", "sinks/SESSION/put", "sinks/SESSION/settle", "sources/SESSION/changes"}
	const snapshot = `"uid":"01010101010101010101010101010101","family":"02020202020202020202020202020202","volume":"db","name":"s","size_bytes":8192,"created_at":"2026-01-01T00:00:00Z"`
	f.Add(uint8(0), []byte(`{`+snapshot+`}`))
	f.Add(uint8(1), []byte(`{"offers":[{`+snapshot+`}]}`))
	f.Add(uint8(4), []byte{1, 0, 2})
	f.Fuzz(func(t *testing.T, route uint8, body []byte) {
		r := rig.New(t)
		r.CreateVolume("own", rig.FillSize)
		r.Fill("own", 1)
		post := func(route string, body []byte) string {
			answer := httptest.NewRecorder()
			r.Rooms().Peers.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, peer.Prefix+route, bytes.NewReader(body)))
			return answer.Body.String()
		}
		_, session, _ := strings.Cut(post("begin", []byte(`{`+snapshot+`}`)), `"session":"`)
		post("sinks/"+session[:32]+"/settle", []byte{2, 7: 0})
		post(strings.Replace(routes[int(route)%len(routes)], "SESSION", session[:32], 1), body)
		r.Crash()
		r.Holds("own", 1)
	})
}
