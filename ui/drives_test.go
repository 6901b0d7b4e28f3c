package ui

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/ui/form"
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
	if strings.Contains(page, "<i>") || !strings.Contains(page, "&lt;i&gt;model") || !strings.Contains(page, "Serial SN-spare") {
		t.Error(page)
	}
	replace := "/drives/" + r.array.Members.List()[0].ID + "/replace"
	if page := r.get(replace + "?path=" + url.QueryEscape(spare)); !strings.Contains(page, "&lt;i&gt;model, serial SN-spare") {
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
