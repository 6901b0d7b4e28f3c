package web_test

import (
	"context"
	"flag"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/test/harness"
)

var screenshots = flag.String("screenshots", "", "a folder for pictures of each page: light, dark and narrow")

// inspect checks the present page at a phone's width and a desk's, and takes its pictures if they are wanted.
func (b *browser) inspect(name string) {
	b.t.Helper()
	for _, view := range []struct {
		name, scheme string
		width        int64
	}{{"narrow", "light", 390}, {"dark", "dark", 1280}, {"light", "light", 1280}} {
		run(b, chromedp.EmulateViewport(view.width, 800))
		if faults := run(b, chromedp.Evaluate[[]string]("probe.faults()")); len(faults) > 0 {
			b.t.Errorf("%s, %s: %q", name, view.name, faults)
		}
		if *screenshots != "" {
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: view.scheme}},
			})
			b.ok(err)
			b.ok(os.WriteFile(filepath.Join(*screenshots, name+"."+view.name+".png"), run(b, chromedp.FullScreenshot(100)), 0o644))
		}
	}
}

// keepBusy writes and reads a volume until the function that it returns is called.
func (s *scene) keepBusy(volume string, seed uint64) (stop func()) {
	disk, err := s.server.Provision(s.t.Context(), volume, 2<<30)
	s.ok(err)
	data := s.image(seed, 64<<20)
	s.ok(disk.WriteImage(s.t.Context(), data))
	ctx, cancel := context.WithCancel(s.t.Context())
	var working sync.WaitGroup
	for _, load := range [][]string{{"-s", "16k", "-S", "48k", "-d", "4"}, {"-w", "--pattern", "7", "-s", "8k", "-o", "64M", "-d", "2"}} {
		working.Go(func() {
			for ctx.Err() == nil {
				// It is killed at the end. If it fails before, the test misses its traffic.
				_, _ = harness.Run(ctx, "qemu-img", append([]string{"bench", "-c", "1300", "--image-opts", disk.ImageOpts()}, load...)...)
				time.Sleep(200 * time.Millisecond)
			}
		})
	}
	return func() { cancel(); working.Wait() }
}

// submit opens a form, checks it, fills it in and sends it.
func (s *scene) submit(path, button string, fields ...string) {
	s.t.Helper()
	s.open(path)
	s.inspect(pictureOf(path))
	s.fill(fields...)
	s.follow(button)
}

func pictureOf(path string) string {
	path, _, _ = strings.Cut(path, "?")
	return "page" + strings.ReplaceAll(path, "/", "-")
}

func TestEveryPageUnderLoad(t *testing.T) {
	s := newScene(t)
	defer s.keepBusy("postgres", 1)()
	hook := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer hook.Close()

	s.submit("/new/host", "Save host", "name", "kvm1", "iqns", "iqn.2026-01.com.example:kvm1")
	s.submit("/hosts/kvm1/chap", "Save", "chap.user", "<b>kvm1</b>", "chap.secret", "twelve-letters")
	s.see("main", "<b>kvm1</b>")
	s.submit("/new/group", "Save group", "name", "cluster")
	s.follow("Edit")
	s.choose("kvm1")
	s.follow("Save group")
	s.submit("/new/volume?host=cluster", "Create volume", "name", "vm-images", "size", "1.5t")
	s.submit("/volumes/vm-images/edit", "Save", "size", "2T", "iops_limit", "5000")
	s.see("main", "5,000")
	s.submit("/volumes/postgres/snapshot", "Take snapshot", "name", "before-upgrade")
	s.submit("/volumes/postgres@before-upgrade/clone", "Clone", "name", "staging")
	s.submit("/volumes/postgres/clone", "Clone", "name", "scratch")
	s.submit("/volumes/scratch/delete", "Delete volume")
	s.submit("/new/schedule?volume=postgres", "Save schedule", "name", "hourly", "every", "1 hour")
	s.submit("/new/cache", "Save cache", "name", "sessions", "size", "64M", "listen", "127.0.0.1:0")
	s.submit("/new/webhook", "Save webhook", "name", "on-call", "url", hook.URL)
	s.submit("/webhooks/on-call/test", "Send test")
	s.submit("/settings/edit", "Save settings", "sync_above_percent", "70")
	s.submit("/drives/scrub", "Start scrub")
	s.submit("/drives/collect", "Start collection")
	s.submit("/new/user", "Create user", "name", "ops", "password", "correct horse", "again", "correct horse")
	s.submit("/new/token", "Create token", "name", "backup")
	s.inspect("token")
	_, err := (&harness.Client{URL: s.server.URL, Token: s.text("pre")}).Array(t.Context())
	s.ok(err)

	for _, page := range [][2]string{
		{"/volumes", "2 TiB"}, {"/volumes/postgres", "hourly: every 1h"}, {"/volumes/vm-images/connect/cluster", "'<b>kvm1</b>'"},
		{"/snapshots", "before-upgrade"}, {"/snapshots/postgres@before-upgrade/restore", "Detach it first"}, {"/schedules", "hourly"},
		{"/space", "postgres@before-upgrade"}, {"/deleted", "scratch"}, {"/hosts", "CHAP"}, {"/hosts/tester", harness.Initiator}, {"/groups", "kvm1"}, {"/caches", "Serving"},
		{"/drives", "Scrub"}, {"/datapath", "T1: sync above 70%"}, {"/destinations", "on-call"}, {"/audit", "create-token"},
		{"/users", "backup"}, {"/settings", "70"}, {"/reference", "/api/v1/volumes/{name}/snapshots"}, {"/", "Compression saves"},
	} {
		s.open(page[0])
		s.see("main", page[1])
		s.inspect(pictureOf(page[0]))
	}
	before := s.text("#busiest")
	s.await("#busiest", "more traffic", func(text string) bool { return text != before })
	s.follow("1h", "5m")
	plot := run(s.browser, chromedp.Evaluate[[]float64](`{ const box = document.querySelector(".plot").getBoundingClientRect(); [box.right - 5, box.y + 5] }`))
	run(s.browser, chromedp.MouseEvent("mouseMoved", plot[0], plot[1]))
	s.see(".chart output", "\nRead ")
	s.removeAll()
}

// removeAll edits and then deletes what the tour made.
func (s *scene) removeAll() {
	for _, object := range [][3]string{
		{"/schedules/hourly", "Save schedule", "Delete schedule"}, {"/caches/sessions", "Save cache", "Delete cache"},
		{"/webhooks/on-call", "Save webhook", "Delete webhook"}, {"/hosts/kvm1", "Save host", ""},
	} {
		s.open(object[0] + "/edit")
		if s.follow(object[1]); object[2] != "" {
			s.open(object[0] + "/delete")
			s.follow(object[2])
		}
	}
	s.open("/new/user")
	s.fill("name", "guest", "password", "correct horse", "again", "correct horse")
	s.follow("Create user", "Edit")
	s.choose("Read-only")
	s.follow("Save")
	s.see("table", "guest\tRead-only")
	for _, step := range [][2]string{
		{"/volumes/vm-images/detach/cluster", "Detach"}, {"/groups/cluster/delete", "Delete group"}, {"/hosts/kvm1/delete", "Delete host"},
		{"/snapshots/postgres@before-upgrade/delete", "Delete snapshot"}, {"/tokens/backup/revoke", "Revoke token"},
		{"/users/guest/delete", "Delete user"},
	} {
		s.open(step[0])
		s.follow(step[1])
	}
	s.open("/deleted")
	s.follow("Purge", "Purge for good")
	for _, path := range []string{"/deleted-volumes", "/schedules", "/caches", "/webhooks", "/host-groups", "/tokens", "/volumes/postgres/snapshots"} {
		var list struct{ Items []harness.Object }
		if s.ok(s.server.Do(s.t.Context(), http.MethodGet, path, nil, &list)); len(list.Items) > 0 {
			s.t.Errorf("%s still has %v", path, list.Items)
		}
	}
}
