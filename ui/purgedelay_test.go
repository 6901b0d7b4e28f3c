package ui

import (
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/paging"
)

func TestThePagesUpholdThePurgeDelay(t *testing.T) {
	r := newRig(t)
	r.post("/settings/purge-delay", "purge_delay_hours=-1", http.StatusUnprocessableEntity)
	r.post("/settings/purge-delay", "purge_delay_hours=48", http.StatusSeeOther)
	r.post("/new/volume", "name=db&size=1G&host=gone", http.StatusNotFound) // leaves nothing, delay or not
	r.post("/new/volume", "name=db&size=1G&host=%2Bnone", http.StatusSeeOther)
	r.post("/volumes/db/snapshot", "name=monday", http.StatusSeeOther)
	r.post("/snapshots/db@monday/restore", "", http.StatusSeeOther)
	r.post("/snapshots/db@monday/delete", "", http.StatusSeeOther)
	r.post("/deleted/snapshots/db@monday/purge", "", http.StatusConflict)
	if page := r.get("/deleted/snapshots"); strings.Contains(page, ">Purge</a>") {
		t.Error(page)
	}
	for _, sort := range []string{"name", "-created", "-deleted_at", "expires"} {
		if page := r.get("/deleted/snapshots?sort=" + sort); strings.Count(page, ">Undelete</a>") != 2 {
			t.Errorf("sorted by %s: %s", sort, page)
		}
	}
	r.post("/several/deleted-snapshots/purge?row=db@monday", "", http.StatusUnprocessableEntity)
	r.post("/several/deleted-snapshots/undelete?row=db@monday", "", http.StatusSeeOther)
	r.get("/snapshots/db@monday/delete")

	r.post("/volumes/db/delete", "", http.StatusSeeOther)
	r.post("/deleted/"+paging.All(r.array.Volumes.ListDeleted)[0].WWN+"/purge", "", http.StatusConflict)
	r.post("/settings/purge-delay", "purge_delay_hours=0", http.StatusSeeOther)
	for _, want := range []string{"48 hours", "No delay, from", "It does not stop"} {
		if page := r.get("/settings"); !strings.Contains(page, want) {
			t.Errorf("%q is not in %s", want, page)
		}
	}
}
