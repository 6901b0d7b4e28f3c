package ui

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/pages/array"
	"github.com/basalt-storage/basalt/ui/site"
)

// Every passphrase in these tests begins with "sesame", so that one search finds any that leaks.
const (
	secretMark = "sesame"
	firstTwice = "passphrase=sesame-one&again=sesame-one"
)

var recoveryKeyShown = regexp.MustCompile(`<pre>([A-Z2-7-]{20,})</pre>`)

// openTPM hides nothing, which the pages cannot tell.
type openTPM struct{}

func (openTPM) Present() bool                        { return true }
func (openTPM) Seal(secret []byte) ([]byte, error)   { return slices.Clone(secret), nil }
func (openTPM) Unseal(sealed []byte) ([]byte, error) { return slices.Clone(sealed), nil }

// confide sends a form, and fails if a passphrase comes back or is in the audit log.
func (r *rig) confide(path, fields string, status int) string {
	r.Helper()
	page := r.post(path, fields, status)
	if all := page + strings.Join(r.audited(), "\n"); strings.Contains(all, secretMark) {
		r.Errorf("%s gives a passphrase away: %s", path, all)
	}
	return page
}

func (r *rig) audited() (entries []string) {
	for _, e := range paging.All(r.Controller.Audit.List) {
		entries = append(entries, strings.Join([]string{e.Actor, e.Action, e.Object, e.Detail, e.Error}, "|"))
	}
	return entries
}

func (r *rig) setUp(fields string, status int) string {
	r.Helper()
	return r.confide("/setup", url.Values{"drives": r.paths, "parity": {"1"}}.Encode()+"&"+fields, status)
}

func (r *rig) recoveryKeyIn(page string) string {
	r.Helper()
	match := recoveryKeyShown.FindStringSubmatch(page)
	if match == nil || strings.Count(page, match[1]) != 1 || strings.Contains(strings.Join(r.audited(), ""), match[1]) {
		r.Fatalf("the recovery key must be on the page, once, and not in the audit log: %s", page)
	}
	return match[1]
}

func (r *rig) slotKinds() (kinds string) {
	a, err := r.Controller.Array()
	r.ok(err)
	for _, slot := range paging.All(a.Keys.List) {
		kinds += fmt.Sprint(slot.ID, slot.Kind, " ")
	}
	return strings.TrimSpace(kinds)
}

func blamed(field string) string { return `"` + field + `-about" aria-invalid` }

func TestSetUpOffersEncryption(t *testing.T) {
	r := newBlankRig(t, keys.Config{TPM: openTPM{}})
	r.shows(r.get("/setup"), `"tpm-about" value="yes" checked`)
	for fields, field := range map[string]string{
		"encrypt=yes": "passphrase", firstTwice: "encrypt",
		"encrypt=yes&passphrase=sesame&again=sesame": "passphrase", "encrypt=yes&passphrase=sesame-one&again=sesame-two": "again",
	} {
		r.shows(r.setUp(fields, http.StatusUnprocessableEntity), blamed(field))
	}
	sent := url.Values{"form_key": {r.admin.FormKey}, "drives": r.paths, "parity": {"1"}, "encrypt": {"yes"}, "tpm": {"yes"}, "passphrase": {"sesame-one"}, "again": {"sesame-one"}}
	answer := r.send(r.admin, http.MethodPost, "/setup", sent)
	key := r.recoveryKeyIn(answer.Body.String())
	if headers := fmt.Sprint(answer.Header()); strings.Contains(headers, key) || answer.Header().Get("Cache-Control") != "no-store" {
		t.Errorf("the headers are %s", headers)
	}
	if got := r.slotKinds(); got != "1passphrase 2recovery 3tpm" {
		t.Errorf("the slots are %s", got)
	}
	r.shows(r.setUp("encrypt=yes&"+firstTwice, http.StatusConflict), "make a new one")
	r.shows(r.get("/encryption/shown"), "/new/key?kind=recovery")
}

func TestSetUpSaysThatAPassphraseFromTheStartIsUsed(t *testing.T) {
	r := newBlankRig(t, keys.Config{Passphrase: "sesame-one"})
	if page := r.get("/setup"); !strings.Contains(page, "will be encrypted") || strings.Contains(page, `name="encrypt"`) {
		t.Error(page)
	}
	r.recoveryKeyIn(r.setUp("", http.StatusOK))
}

func (r *rig) unlock(typed string) (status int, next string) {
	answer := r.send(auth.Session{}, http.MethodPost, "/unlock?next=/volumes", url.Values{"passphrase": {typed}})
	if strings.Contains(answer.Body.String()+fmt.Sprint(answer.Header(), r.audited()), typed) {
		r.Errorf("unlocking gives %s away", typed)
	}
	return answer.Code, answer.Header().Get("Location")
}

func TestALockedArraySaysSoAndIsUnlockedWithoutASession(t *testing.T) {
	r := newBlankRig(t, keys.Config{})
	key := r.recoveryKeyIn(r.setUp("encrypt=yes&"+firstTwice, http.StatusOK))
	r.claimCode = "ABCD"
	r.restart()
	paths := slices.Clone(entrances)
	for _, p := range pages {
		if p.path != "/log" && p.path != "/setup/capacity" { // neither is for people to open
			paths = append(paths, fillIn.Replace(p.path))
		}
	}
	for _, path := range paths {
		for _, as := range []auth.Session{{}, r.viewer, r.admin} {
			answer := r.send(as, http.MethodGet, path, nil)
			if !strings.HasPrefix(answer.Header().Get("Location"), "/unlock") && !strings.Contains(answer.Body.String(), "array is locked") {
				t.Errorf("%s does not tell %q: %s", path, as.Name, answer.Body)
			}
		}
	}
	r.shows(r.send(auth.Session{}, http.MethodGet, "/unlock", nil).Body.String(), `href="/claim"`)
	r.shows(r.get("/drives"), `<span class="state bad">Locked`)

	if status, _ := r.unlock("sesame-wrong"); status != http.StatusUnprocessableEntity {
		t.Errorf("a wrong passphrase gives %d", status)
	}
	if status, next := r.unlock(key); status != http.StatusSeeOther || next != "/volumes" {
		t.Fatalf("the recovery key gives %d, and leads to %q", status, next)
	}
	if next := r.send(auth.Session{}, http.MethodGet, "/volumes", nil).Header().Get("Location"); !strings.HasPrefix(next, "/login") {
		t.Errorf("a stranger is now led to %q", next)
	}
	if status, _ := r.unlock(key); status != http.StatusConflict {
		t.Errorf("unlocking an open array gives %d", status)
	}
	got := slices.DeleteFunc(r.audited(), func(entry string) bool { return !strings.HasPrefix(entry, "anonymous|unlock-array|") })
	if len(got) != 2 || !strings.HasSuffix(got[0], "|||") || !strings.Contains(got[1], "neither a passphrase") {
		t.Errorf("the log has %q", got)
	}
}

// Each form is sent just after the ration has been used up. That recovers with time, so a slow machine may
// get a guess through, and is given several tries.
func TestGuessesAtAPassphraseAreRationed(t *testing.T) {
	r := newBlankRig(t, keys.Config{})
	r.setUp("purge_delay=yes&encrypt=yes&"+firstTwice, http.StatusOK)
	rationed := func(path string) {
		for range 5 {
			for !errors.Is(r.Authority.Guess("192.0.2.1:1", func() error { return os.ErrInvalid }), auth.ErrTooFast) { // httptest's address
				continue
			}
			sent := url.Values{"form_key": {r.admin.FormKey}, "kind": {"recovery"}, "passphrase": {"sesame-wrong"}, "again": {"sesame-wrong"}, "current_passphrase": {"sesame-wrong"}}
			if r.send(r.admin, http.MethodPost, path, sent).Code == http.StatusTooManyRequests {
				return
			}
		}
		t.Errorf("%s takes guesses without end", path)
	}
	for _, path := range []string{"/new/key", "/keys/1/change", "/keys/2/remove"} {
		rationed(path)
	}
	r.restart()
	rationed("/unlock")
}

func TestKeysAreChangedUnderAPurgeDelayOnlyWithProof(t *testing.T) {
	r := newBlankRig(t, keys.Config{TPM: openTPM{}})
	old := r.recoveryKeyIn(r.setUp("purge_delay=yes&encrypt=yes&"+firstTwice, http.StatusOK))
	const secondTwice, proof = "passphrase=sesame-two&again=sesame-two", "&current_passphrase=sesame-one"
	for _, path := range []string{"/new/key", "/keys/1/change", "/keys/2/remove"} {
		for _, wrong := range []string{"", "&current_passphrase=sesame-wrong"} {
			r.shows(r.confide(path, "kind=passphrase&"+secondTwice+wrong, http.StatusUnprocessableEntity), blamed("current_passphrase"))
		}
	}
	r.confide("/encryption/erase", "id="+r.Controller.Status().ID, http.StatusConflict)

	r.confide("/new/key", "kind=tpm&passphrase=sesame-left-over"+proof, http.StatusSeeOther)
	r.confide("/keys/3/change", proof, http.StatusSeeOther)
	r.confide("/new/key", "kind=passphrase&"+secondTwice+proof, http.StatusSeeOther)
	fresh := r.recoveryKeyIn(r.confide("/new/key", "kind=recovery"+proof, http.StatusOK))
	r.confide("/keys/2/remove", proof, http.StatusSeeOther)
	r.confide("/keys/1/remove", "current_passphrase="+old, http.StatusUnprocessableEntity)
	r.confide("/keys/1/remove", "current_passphrase="+fresh, http.StatusSeeOther)
	r.confide("/keys/5/remove", "current_passphrase=sesame-two", http.StatusSeeOther)
	r.shows(r.confide("/keys/4/remove", "current_passphrase=sesame-two", http.StatusConflict), "the last passphrase")
	if got := r.slotKinds(); got != "3tpm 4passphrase" {
		t.Errorf("the slots are %s", got)
	}
	if page := r.send(r.viewer, http.MethodGet, "/encryption", nil).Body.String(); !strings.Contains(page, "TPM</b>") || strings.Contains(page, "/keys/") {
		t.Errorf("a read-only user sees %s", page)
	}
}

func TestAPlainArrayIsEncrypted(t *testing.T) {
	r := newRig(t)
	r.shows(r.get("/"), "Not encrypted")
	r.confide("/encryption/erase", "id="+r.array.ID(), http.StatusConflict)
	r.shows(r.confide("/encryption/encrypt", "passphrase=sesame-one&again=sesame-two", http.StatusUnprocessableEntity), blamed("again"))
	key := r.recoveryKeyIn(r.confide("/encryption/encrypt", firstTwice, http.StatusOK))
	r.shows(r.confide("/encryption/encrypt", firstTwice, http.StatusConflict), "make a new one")
	job := paging.All(r.Controller.Jobs.List)[0]
	r.shows(r.post("/jobs/"+job.ID+"/cancel", "", http.StatusConflict), "cannot be cancelled")
	r.restart()
	r.ok(r.Controller.Unlock(key))
}

// An encryption is over too soon to be caught on real drives.
func TestAnEncryptionShowsItsProgressAndCannotBeCancelled(t *testing.T) {
	f := site.Frame{Known: true, May: true, Status: controller.Status{ID: "1", Encrypted: true, EncryptionProgress: new(0.0)}}
	for name, data := range map[string]any{
		"encryption": array.EncryptionView{Up: true},
		"drives":     array.DrivesView{Up: true, Jobs: []jobs.Job{{ID: "7", Kind: jobs.Encrypt, State: jobs.Running}}},
	} {
		var page strings.Builder
		f.Data = data
		err := templates()[name].Execute(&page, f)
		if text := page.String(); err != nil || !strings.Contains(text, "<progress") || !strings.Contains(text, ">Encrypting</a>") || regexp.MustCompile("/cancel|/erase").MatchString(text) {
			t.Errorf("%s: %v: %s", name, err, text)
		}
	}
}

func TestALockedArrayIsErasedAndItsAbsentDriveNamed(t *testing.T) {
	r := newBlankRig(t, keys.Config{})
	r.setUp("encrypt=yes&"+firstTwice, http.StatusOK)
	id := r.Controller.Status().ID
	r.paths = r.paths[:3]
	r.restart()
	r.shows(r.get("/encryption"), "/encryption/erase")
	r.shows(r.post("/encryption/erase", "id=sesame-one", http.StatusUnprocessableEntity), blamed("id"))
	r.shows(r.confide("/encryption/erase", "id="+id, http.StatusOK), "Some drives were not erased", "<i>drive3", "from 3 drives")
	r.setUp("", http.StatusSeeOther)
	r.ok(form.Only(r.Controller.Array()))
}
