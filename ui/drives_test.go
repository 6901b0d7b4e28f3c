package ui

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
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
	form := "/drives/" + r.array.Members()[0].ID + "/replace"
	if page := r.get(form + "?path=" + url.QueryEscape(spare)); !strings.Contains(page, "&lt;i&gt;model, serial SN-spare") {
		t.Error(page)
	}
	r.post(form, "drive="+url.QueryEscape(spare), http.StatusSeeOther)
	r.ok(only(r.array.Drive("SN-spare")))
}
