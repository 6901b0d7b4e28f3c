package ui

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
)

func TestNVMeSecretsAreSetAndNeverShownAgain(t *testing.T) {
	const nqn, path = "nqn.2026-01.test:web2", "/hosts/web2/dhchap"
	r, given := newRig(t), dhchap.NewSecret()
	typed := "&dhchap.secret=" + url.QueryEscape(given.Reveal())
	r.post("/new/host", "name=web2&nqns="+nqn, http.StatusSeeOther)
	shown := []string{
		r.post(path, "dhchap.mode=off"+typed, http.StatusUnprocessableEntity),
		r.post(path, "dhchap.mode=mutual"+typed+strings.Replace(typed, "secret", "controller_secret", 1), http.StatusUnprocessableEntity),
	}
	if page := r.post(path, "dhchap.mode=mutual"+typed, http.StatusOK); strings.Count(page, "DHHC-1:00:") != 1 || !strings.Contains(page, "DHCHAP_CTRL_SECRET") {
		t.Errorf("want only the secret that the array has made:\n%s", page)
	}
	r.post(path, "dhchap.mode=one_way&dhchap.controller_secret=hidden-and-unused"+typed, http.StatusSeeOther)
	if r.array.Access.DHCHAP(nqn) != (dhchap.Secrets{Host: given}) {
		t.Error("other secrets are kept")
	}
	for _, page := range append(shown, r.get(path), r.get("/hosts/web2"), r.get("/hosts"), r.get("/audit")) {
		if strings.Contains(page, "DHHC-1:00:") {
			t.Errorf("a secret is shown:\n%s", page)
		}
	}
	if r.post(path, "dhchap.mode=off", http.StatusSeeOther); r.array.Access.DHCHAP(nqn) != (dhchap.Secrets{}) {
		t.Error("the secret stays")
	}
}
