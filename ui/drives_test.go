package ui

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/settings"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/pages/array"
	"github.com/basalt-storage/basalt/ui/site"
)

func TestASpareIsDescribedAsTextAndReplacesAMember(t *testing.T) {
	r := newRig(t)
	spare := filepath.Join(t.TempDir(), "spare")
	r.ok(os.WriteFile(spare, nil, 0o600))
	r.ok(os.Truncate(spare, 1<<30))
	r.spare.Store(&spare)
	page := r.get("/drives")
	for deadline := time.Now().Add(time.Minute); strings.Count(page, "0% worn · 41 °C") < 5; page = r.get("/drives") {
		if time.Sleep(50 * time.Millisecond); time.Now().After(deadline) {
			t.Fatal(page)
		}
	}
	if strings.Contains(page, "<i>") || !strings.Contains(page, "&lt;i&gt;model") || !strings.Contains(page, "<b>SN-spare</b>") {
		t.Error(page)
	}
	replace := "/drives/" + r.array.Members.List()[0].ID + "/replace"
	if page := r.get(replace + "?path=" + url.QueryEscape(spare)); !strings.Contains(page, "SN-spare (&lt;i&gt;model, ") {
		t.Error(page)
	}
	r.post(replace, "drive="+url.QueryEscape(spare), http.StatusSeeOther)
	r.ok(form.Only(r.array.Members.Get("SN-spare")))
}

func TestTheRoomForARebuildIsChosenOnThePages(t *testing.T) {
	r := newRig(t)
	query := url.Values{"parity": {"1"}}
	for _, d := range r.array.Members.List() {
		query.Add("drives", d.Path)
	}
	if path := "/setup/capacity?" + query.Encode(); r.get(path) == r.get(path+"&no_rebuild_room=yes") {
		t.Error("the forecast does not follow the choice")
	}
	r.post("/settings/edit", "write_policy=auto&sync_above_percent=90&async_below_percent=50&cache_block_bytes=4096&scheduler=ac"+
		"&channels=4&drive_depth=8&scrub_interval_hours=1&rebuild_share_percent=70", http.StatusSeeOther)
	if s := r.array.Settings.Get(); *s.RebuildRoom || *s.RebuildSharePercent != 70 || !strings.Contains(r.get("/drives"), "Given to data") {
		t.Errorf("the room is %v, and the share %d", *s.RebuildRoom, *s.RebuildSharePercent)
	}
}

func TestAMissingDriveAndItsSuccessorHaveTilesOfTheirOwn(t *testing.T) {
	var page strings.Builder
	at := func(serial, slot string, lit *bool) drives.SelfReport {
		return drives.SelfReport{Nameplate: drives.Nameplate{Serial: serial, Slot: slot}, Locate: lit}
	}
	if err := templates()["drives"].Execute(&page, site.Frame{May: true, Data: array.DrivesView{Members: []drives.Drive{
		{Name: "OLD", ID: "1", Path: "/dev/nvme2n1", State: "missing", SelfReport: at("OLD", "2", nil)},
		{Name: "NEXT", ID: "2", Path: "/dev/nvme2n1", State: "online", SelfReport: at("NEXT", "3", new(true))},
		{Name: "DARK", ID: "3", Path: "/dev/nvme3n1", State: "online", SelfReport: at("DARK", "4", nil)},
	}}}); err != nil {
		t.Fatal(err)
	}
	names, lights := matches(page.String(), `<h3[^>]*>([^<]*)`), matches(page.String(), `href="([^"]*locate)"`)
	if !slices.Equal(names, []string{"OLD", "NEXT", "DARK"}) || !slices.Equal(lights, []string{"/drives/1/locate", "/drives/2/unlocate"}) {
		t.Errorf("the tiles are %q, and the lights %q", names, lights)
	}
}

func TestSyncAndAsyncSayWhatTheyMean(t *testing.T) {
	r := newRig(t)
	for policy, meaning := range map[string]string{"sync": "reduced before answering", "async": "reduced after answering"} {
		r.ok(r.array.Settings.Change(settings.Settings{Tuning: settings.Tuning{WritePolicy: &policy}}))
		for deadline := time.Now().Add(time.Minute); r.Controller.Status().WriteMode != policy && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond)
		}
		for _, path := range []string{"/", "/datapath", "/settings", "/settings/edit"} {
			r.shows(r.get(path), meaning)
		}
	}
}
