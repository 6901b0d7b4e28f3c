package api

import (
	"fmt"
	"net/http"
	"testing"
	"time"
)

func TestTheRoomAndShareOfARebuild(t *testing.T) {
	c := newClient(t)
	wide := c.expect(t, http.StatusCreated, "POST /array", `{"rebuild_room": false}`)
	for _, name := range []string{"garbage_bytes", "containers", "drive_reads", "drive_read_bytes", "mark_seconds", "slowed_seconds"} {
		if wide[name] == nil {
			t.Errorf("the array has no %s", name)
		}
	}
	if s := c.expect(t, http.StatusOK, "GET /settings", ""); s["rebuild_room"] != false || s["rebuild_share_percent"] != float64(50) {
		t.Error(s)
	}
	c.expect(t, http.StatusUnprocessableEntity, "PATCH /settings", `{"rebuild_share_percent": 101}`)
	if s := c.expect(t, http.StatusOK, "PATCH /settings", `{"rebuild_room": true, "rebuild_share_percent": 10}`); s["rebuild_room"] != true || s["rebuild_share_percent"] != float64(10) {
		t.Error(s)
	}
	if narrow := c.expect(t, http.StatusOK, "GET /array", ""); narrow["usable_bytes"].(float64) >= wide["usable_bytes"].(float64) {
		t.Error(wide, narrow)
	}
}

func TestOnlyARunningJobCanBeSteered(t *testing.T) {
	c := newFormatted(t)
	job := c.expect(t, http.StatusAccepted, "POST /array/scrub", "")
	path := fmt.Sprint("/jobs/", job["id"])
	for deadline := time.Now().Add(time.Minute); job["state"] != "done"; job = c.expect(t, http.StatusOK, "GET "+path, "") {
		if time.Sleep(10 * time.Millisecond); time.Now().After(deadline) {
			t.Fatal(job)
		}
	}
	for _, verb := range []string{"/pause", "/resume", "/cancel"} {
		c.expect(t, http.StatusConflict, "POST "+path+verb, "")
		c.expect(t, http.StatusNotFound, "POST /jobs/1"+verb, "")
	}
}
