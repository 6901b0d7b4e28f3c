package ui

import (
	"html"
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/pages/array"
	"github.com/basalt-storage/basalt/ui/site"
)

func TestARefusedVolumeLeavesNothingAndBlamesItsField(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	for _, c := range []struct {
		blamed, fields string
		status         int
	}{
		{"name", "name=db&size=1G&host=web1", http.StatusConflict},
		{"size", "name=log&size=much&host=web1", http.StatusUnprocessableEntity},
		{"host", "name=log&size=1G&host=gone", http.StatusNotFound},
		{"host_name", "name=log&size=1G&host=%2Bnew&host_name=web1&iqns=iqn.2026-01.com.example:web2", http.StatusConflict},
		{"iqns", "name=log&size=1G&host=%2Bnew&host_name=web2&iqns=iqn.2026-01.com.example:web1", http.StatusConflict},
		{"iqns", "name=log&size=1G&host=%2Bnew&host_name=web2&iqns=nonsense", http.StatusUnprocessableEntity},
	} {
		if page := r.post("/new/volume", c.fields, c.status); !strings.Contains(page, `"`+c.blamed+`-about" aria-invalid`) {
			t.Errorf("%s does not blame %s", c.fields, c.blamed)
		}
	}
	if n := len(paging.All(r.array.Volumes.List)) + len(paging.All(r.array.Volumes.ListDeleted)) + len(paging.All(r.array.Access.Hosts)); n != 2 {
		t.Errorf("there are %d volumes and hosts", n)
	}
}

func TestSavingAVolumeKeepsItsExactSize(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", "name=db&size=10GB&host=%2Bnone", http.StatusSeeOther)
	if page := r.get("/volumes/db/edit"); !strings.Contains(page, `value="9765625 KiB"`) {
		t.Error(page)
	}
}

func TestListsArePagedAndSearched(t *testing.T) {
	r := newRig(t)
	r.crowd(site.PageRows + 2)
	for _, c := range []struct {
		path, row string
		rows      int
	}{
		{"/volumes", `class="name"`, site.PageRows},
		{"/volumes?page=2", `class="name"`, 2},
		{"/volumes?page=99999999999999999999", `class="name"`, 2},
		{"/volumes?page=-1", `class="name"`, site.PageRows},
		{"/volumes?q=+V001", `class="name"`, 10},
		{"/volumes?q=nothing&page=2", `class="name"`, 0},
		{"/snapshots?page=11", ">Restore<", 20},
		{"/snapshots?q=@s3+v005", ">Restore<", 2},
	} {
		if got := strings.Count(r.get(c.path), c.row); got != c.rows {
			t.Errorf("%s has %d rows, not %d", c.path, got, c.rows)
		}
	}
}

// A rebuild is over too soon to be caught on real drives.
func TestARebuildShowsItsProgress(t *testing.T) {
	var page strings.Builder
	f := site.Frame{Status: controller.Status{State: "rebuilding", RebuildProgress: new(0.25), RebuildBytesPerSecond: new(int64(1 << 30)), RebuildSecondsLeft: new(int64(3900))}, May: true, Data: array.DrivesView{
		Up: true, Members: []drives.Drive{{ID: "1", Path: "/dev/sdb", State: "failed", Reason: "a write failed"}},
		Jobs: []jobs.Job{
			{Kind: "remove_drive", State: jobs.Running, Progress: 0.5, BytesPerSecond: 5 << 20, SecondsLeft: new(int64(130))},
			{ID: "7", Kind: "scrub", State: jobs.Running, Paused: true},
		},
	}}
	if err := templates()["drives"].Execute(&page, f); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`<progress value="0.25"`, "25%", "50%", "A write failed.", "1 GiB/s, 1 h 5 min left", "5 MiB/s, 2 min left", "/jobs/7/resume", "/jobs/7/cancel"} {
		if !strings.Contains(page.String(), want) {
			t.Errorf("%q is not in %s", want, &page)
		}
	}
}

// BenchmarkPages has 1,000 volumes and 10,000 snapshots.
func BenchmarkPages(b *testing.B) {
	r := newRig(b)
	r.crowd(1000)
	for _, path := range []string{"", "volumes", "volumes?q=v09&page=2", "volumes/v0500", "snapshots", "snapshots?q=s7", "volumes?sort=-written&q=size>1G", "snapshots?sort=-name", "space", "new/schedule"} {
		b.Run("/"+path, func(b *testing.B) {
			for b.Loop() {
				r.get("/" + path)
			}
		})
	}
}

func TestAnNVMeHostIsShownItsConnectLine(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", "name=db&size=1GiB&host=%2Bnew&host_name=web1&iqns=nqn.2026-01.com.example:it's", http.StatusSeeOther)
	want := "nvme connect -t tcp -a example.com -s 3260 -n " + r.array.NQN() + ` -q 'nqn.2026-01.com.example:it'\''s'`
	if page := html.UnescapeString(r.get("/volumes/db/connect/web1")); !strings.Contains(page, want) || strings.Contains(page, "iscsiadm") {
		t.Errorf("want only %s in %s", want, page)
	}
	r.post("/hosts/web1/edit", "name=web1&iqns=iqn.2026-01.com.example:a&nqns=nqn.2026-01.com.example:a", http.StatusSeeOther)
	r.post("/new/volume", "name=logs&size=1GiB&host=web1+iscsi", http.StatusSeeOther)
	if page := r.get("/hosts/web1"); !strings.Contains(page, "NVMe/TCP namespace 1") || !strings.Contains(page, "iSCSI LUN 1") {
		t.Errorf("the host's page is %s", page)
	}
}

func TestAVolumeIsAttachedAtAChosenLUN(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"boot", "far"} {
		r.post("/new/volume", "name="+name+"&size=1GiB&host=%2Bnone", http.StatusSeeOther)
	}
	r.post("/volumes/boot/attach", "host=%2Bnew&host_name=web1&iqns=iqn.2026-01.com.example:a&lun=0", http.StatusSeeOther)
	r.post("/volumes/far/attach", "host=web1&lun=0", http.StatusConflict)
	r.post("/volumes/far/attach", "host=web1&lun=256", http.StatusSeeOther)
	for volume, name := range map[string]string{"boot": "-lun-0<", "far": "-lun-0x4100000000000000<"} {
		if page := r.get("/volumes/" + volume + "/connect/web1"); !strings.Contains(page, name) {
			t.Errorf("want %s in %s", name, page)
		}
	}
}
