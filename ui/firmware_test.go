package ui

import (
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

func TestTheFirmwareGivesNoAdviceMeantForServe(t *testing.T) {
	r := newRig(t)
	r.Portal = func(block.Protocol) string { return "127.0.0.1:3260" } // as under QEMU
	r.handler = New(r.Config)
	r.post("/new/volume", dbOnWeb1, http.StatusSeeOther)
	var paths []string
	for _, p := range pages {
		paths = append(paths, p.path)
	}
	for _, a := range actions {
		paths = append(paths, a.Path)
	}
	advice := regexp.MustCompile(`basalt serve|basalt-data|truncate|127\.0\.0\.1:11211`)
	r.array.Caches.ExpectRemoteClients(func(netip.Addr) bool { return true })
	for _, path := range paths {
		if found := advice.FindString(r.send(r.admin, http.MethodGet, fillIn.Replace(path), nil).Body.String()); found != "" {
			t.Errorf("%s speaks of %s", path, found)
		}
	}
}

type powerSwitch chan string

func (p powerSwitch) Reboot()   { p <- "/machine/reboot" }
func (p powerSwitch) ShutDown() { p <- "/machine/shutdown" }

// A redirect would send the browser to a server that is gone.
func TestTheAnswerToARebootIsAPageThatWaits(t *testing.T) {
	r, power := newRig(t), make(powerSwitch, 1)
	r.Machine.Power = power
	for _, path := range []string{"/machine/reboot", "/machine/shutdown"} {
		if page := r.post(path, "", http.StatusOK); !strings.Contains(page, "This page waits") || strings.Contains(page, "<nav") {
			t.Errorf("%s answers %s", path, page)
		}
		if done := <-power; done != path {
			t.Errorf("%s led to %s", path, done)
		}
	}
}

func TestARefusedKeyIsNotSentBack(t *testing.T) {
	r := newRig(t)
	var err error
	r.Certificate, err = auth.NewCertificate(r.Config.Log)
	r.ok(err)
	r.handler = New(r.Config)
	if page := r.post("/settings/certificate", "certificate=kept-chain&key=secret-key", http.StatusUnprocessableEntity); strings.Contains(page, "secret-key") || !strings.Contains(page, "kept-chain") {
		t.Error(page)
	}
}
