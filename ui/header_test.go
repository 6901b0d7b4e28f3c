package ui

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/ui/pages/array"
	"github.com/basalt-storage/basalt/ui/site"
)

func TestNoPageIsGreenWithADriveMissing(t *testing.T) {
	var page strings.Builder
	f := site.Frame{Known: true, Status: controller.Status{State: "healthy"}, Data: array.DrivesView{Up: true}, Alerts: []alert.Alert{
		alert.New("clock_jumped", alert.Warning, "the clock jumped"), alert.New("drive_missing", alert.Warning, "sdb is missing"),
	}}
	if err := templates()["drives"].Execute(&page, f); err != nil {
		t.Fatal(err)
	}
	header, _, _ := strings.Cut(page.String(), "<main")
	if strings.Contains(page.String(), "Healthy") || !strings.Contains(header, "sdb is missing") || !strings.Contains(header, "1 more") {
		t.Error(&page)
	}
}

func TestEveryPageIsHeadedByTheArraysName(t *testing.T) {
	r := newRig(t)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	r.post("/settings/name", "name=vault", http.StatusSeeOther)
	header := regexp.MustCompile(`(?s)<header class="top".*>vault<.*Healthy.*<main`)
	for _, p := range pages {
		if page := r.send(r.admin, http.MethodGet, fillIn.Replace(p.path), nil).Body.String(); strings.Contains(page, "<main") && !header.MatchString(page) {
			t.Errorf("%s is %s", p.path, page)
		}
	}
}
