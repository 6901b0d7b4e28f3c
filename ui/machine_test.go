package ui

import (
	"bytes"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/pages/firmware"
	"github.com/basalt-storage/basalt/ui/site"
)

func TestAVLANOnABondIsMadeByForms(t *testing.T) {
	r := newRig(t)
	r.post("/network/new/bond", "name=bond0&ports=enp1s0&ports=enp2s0&mode=802.3ad&serves=management&dhcp=yes", http.StatusSeeOther)
	const vlan = "name=san&parent=bond0&id=7&addresses=192.0.2.7/24%0D%0A2001:db8::7/64&serves=data"
	if page := r.post("/network/new/vlan", vlan+"&mtu=5", http.StatusUnprocessableEntity); !strings.Contains(page, `id="mtu-about"><p class="error"`) {
		t.Errorf("the MTU is not blamed: %s", page)
	}
	r.post("/network/new/vlan", vlan, http.StatusSeeOther)
	r.post("/network/new/vlan", vlan, http.StatusUnprocessableEntity)
	r.post("/network/options", "routes=default+via", http.StatusUnprocessableEntity)
	r.post("/network/options", "hostname=rack7&routes=default+via+192.0.2.1%0A%0A10.0.0.0/8+192.0.2.9&ntp=a,+b", http.StatusSeeOther)
	if !strings.Contains(r.get("/network"), "will be undone in 1m0s") {
		t.Error("the page does not ask for a confirmation")
	}
	r.post("/network/confirm", "", http.StatusSeeOther)
	r.post("/network/links/san/remove", "", http.StatusSeeOther)
	r.post("/network/undo", "", http.StatusSeeOther)

	want := machine.NetworkSettings{
		Hostname: "rack7", DNS: []string{}, NTP: []string{"a", "b"},
		Routes: []machine.Route{{To: "default", Via: "192.0.2.1"}, {To: "10.0.0.0/8", Via: "192.0.2.9"}},
		Interfaces: []machine.Interface{
			{Name: "bond0", Bond: &machine.Bond{Ports: []string{"enp1s0", "enp2s0"}, Mode: "802.3ad"}, DHCP: true, Addresses: []string{}, Serves: []machine.Role{machine.Management}},
			{Name: "san", VLAN: &machine.VLAN{Parent: "bond0", ID: 7}, Addresses: []string{"192.0.2.7/24", "2001:db8::7/64"}, Serves: []machine.Role{machine.Data}},
		},
	}
	if !reflect.DeepEqual(r.machine.Settings, want) {
		t.Errorf("the settings are %+v", r.machine.Settings)
	}
}

func (r *rig) upload(key, bundle string) int {
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	r.ok(parts.WriteField("form_key", key))
	file, err := parts.CreateFormFile("bundle", "basalt.update")
	r.ok(err)
	r.ok(form.Only(io.WriteString(file, bundle)))
	r.ok(parts.Close())
	request := httptest.NewRequest(http.MethodPost, site.UploadPath, &body)
	request.Header.Set("Content-Type", parts.FormDataContentType())
	request.AddCookie(&http.Cookie{Name: "basalt-session", Value: r.admin.Secret})
	answer := httptest.NewRecorder()
	r.handler.ServeHTTP(answer, request)
	return answer.Code
}

func TestABundleIsUploadedWholeAndOnlyFromItsOwnForm(t *testing.T) {
	r := newRig(t)
	bundle := strings.Repeat("firmware", site.MaxForm)
	r.post(site.UploadPath, "bundle=only-a-name", http.StatusUnprocessableEntity)
	if status := r.upload(r.viewer.FormKey, bundle); status != http.StatusForbidden || r.machine.Bundle != nil {
		t.Errorf("another session's form: %d", status)
	}
	if status := r.upload(r.admin.FormKey, "\x00"+bundle); status != http.StatusUnprocessableEntity {
		t.Errorf("a bad bundle: %d", status)
	}
	if status := r.upload(r.admin.FormKey, bundle); status != http.StatusSeeOther || string(r.machine.Bundle) != bundle {
		t.Errorf("%d, with %d bytes of the bundle", status, len(r.machine.Bundle))
	}
	if !strings.Contains(r.get(firmware.MachinePath), "will try v2") {
		t.Error("the page does not show the update")
	}
}
