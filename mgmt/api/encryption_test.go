package api

import (
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/mgmt/support"
	"github.com/basalt-storage/basalt/test/rig"
)

const encrypted = `{"encryption": {"passphrase": "first s3cr3t"}}`

// quickGuess is too long to be a passphrase, which spares the test its stretching.
var quickGuess = strings.Repeat("s3cr3t", 200)

// restart gives a machine a new controller, and returns a client with the start-up token.
func restart(r *rig.Rig, secrets keys.Config) client {
	recent := &support.Log{}
	log := recent.Tee(slog.New(slog.DiscardHandler))
	authority := auth.New("secret", "", log)
	r.Adjust = func(c *controller.Config) {
		c.Log, c.Keys, c.Prepare = log, secrets, func(a *controller.Array) error { return authority.Attach(a.Catalog) }
	}
	r.Stop()
	r.Start()
	return client{New(Config{Controller: r.Controller, Authority: authority, Log: log, WriteLog: recent.Print, Portal: func(block.Protocol) string { return ":3260" }}), "secret"}
}

// fromElsewhere has a ration of its own.
func (c client) fromElsewhere() client {
	return client{http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = "127.0.0.9:1"
		c.handler.ServeHTTP(w, r)
	}), c.token}
}

// guessUntilStopped returns how many guesses were tried.
func (c client) guessUntilStopped(t *testing.T, route, body string) int {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	for tried := range 1000 {
		switch answer := c.send(method, Prefix+path, body); answer.Code {
		case http.StatusTooManyRequests:
			return tried
		case http.StatusUnprocessableEntity:
		default:
			t.Fatalf("%s: %d %s", route, answer.Code, answer.Body)
		}
	}
	t.Fatalf("%s takes any number of guesses", route)
	return 0
}

func (c client) wantMetrics(t *testing.T, lines ...string) {
	t.Helper()
	page := c.send(http.MethodGet, metricsPath, "").Body.String()
	for _, line := range lines {
		if !strings.Contains(page, "\n"+line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
}

func TestALockedArraySaysSoAndOpensWithoutAToken(t *testing.T) {
	r := rig.NewBlank(t, 4)
	admin := restart(r, keys.Config{})
	admin.wantMetrics(t, "basalt_array_encrypted 0")
	made := admin.expect(t, http.StatusCreated, "POST /array", encrypted)
	admin.expect(t, http.StatusCreated, "POST /users", `{"name": "ann", "password": "her password", "role": "read_only"}`)
	stored := admin.withNewToken(t, "stored", "administrator")
	if again := admin.expect(t, http.StatusOK, "GET /array", ""); again["encrypted"] != true || again["has_tpm"] != false || again["recovery_key"] != nil {
		t.Fatal(again)
	}

	admin = restart(r, keys.Config{})
	stored.handler = admin.handler
	stranger, login := client{admin.handler, ""}, `{"name": "ann", "password": "her password"}`
	admin.wantMetrics(t, `basalt_array_state{state="locked"} 1`, "basalt_array_encrypted 1")
	for range 30 { // more than any ration allows
		for _, refused := range []object{
			stored.expect(t, http.StatusUnauthorized, "GET /array", ""), stranger.expect(t, http.StatusUnauthorized, "GET /volumes", ""),
			stranger.expect(t, http.StatusUnauthorized, "POST /login", login),
		} {
			if !strings.Contains(refused["detail"].(string), "basalt array unlock") {
				t.Fatal(refused)
			}
		}
	}
	admin.expect(t, http.StatusCreated, "POST /users", `{"name": "bob", "password": "his password", "role": "read_only"}`)
	if refused := stranger.expect(t, http.StatusUnauthorized, "POST /login", login); refused["detail"] != ErrLocked.Error() {
		t.Error(refused)
	}
	stranger.expect(t, http.StatusOK, "POST /login", `{"name": "bob", "password": "his password"}`)

	right := fmt.Sprintf(`{"passphrase": %q}`, made["recovery_key"])
	if answer := stored.expect(t, http.StatusOK, "POST /array/unlock", right); len(answer) != 1 || answer["state"] != "healthy" {
		t.Error(answer)
	}
	stored.expect(t, http.StatusOK, "GET /volumes", "")
	stranger.expect(t, http.StatusOK, "POST /login", login)
}

func TestGuessesAreRationedAndOnlyTheyAreAudited(t *testing.T) {
	r := rig.NewBlank(t, 4)
	restart(r, keys.Config{}).expect(t, http.StatusCreated, "POST /array", encrypted)
	admin := restart(r, keys.Config{})
	stranger, right := client{admin.handler, ""}, `{"passphrase": "first s3cr3t"}`
	tried := stranger.guessUntilStopped(t, "POST /array/unlock", `{"passphrase": "`+quickGuess+`"}`)
	admin.fromElsewhere().expect(t, http.StatusOK, "POST /array/unlock", right)
	for range 30 {
		stranger.expect(t, http.StatusConflict, "POST /array/unlock", right)
	}
	if log := admin.audited(t); len(log) != tried+2 || log[0]["actor"] != "token (start-up)" || log[0]["error"] != nil || log[1]["error"] == nil {
		t.Errorf("after a format, %d wrong guesses and a right one, the audit log is %v", tried, log)
	}

	for route, fields := range map[string]string{"POST /array/keys": `"kind": "recovery", `, "PATCH /array/keys/2": "", "DELETE /array/keys/2": ""} {
		admin = restart(r, keys.Config{Passphrase: "first s3cr3t"})
		admin.guessUntilStopped(t, route, `{`+fields+`"current_passphrase": "`+quickGuess+`"}`)
	}
}

func TestARightProofCostsNoGuess(t *testing.T) {
	admin := restart(rig.NewBlank(t, 4), keys.Config{})
	proof := fmt.Sprintf(`{"current_passphrase": %q}`, admin.expect(t, http.StatusCreated, "POST /array", encrypted)["recovery_key"])
	for range 30 {
		admin.expect(t, http.StatusNotFound, "DELETE /array/keys/9", proof)
	}
}

func TestAFormatSaysWhichPassphraseItRefuses(t *testing.T) {
	admin := restart(rig.NewBlank(t, 4), keys.Config{Passphrase: "short"})
	for body, words := range map[string]string{
		"":                   "started with",
		`{"encryption": {}}`: "passphrase",
		`{"encryption": {"passphrase": "short"}}`:                    "encryption.passphrase: a passphrase has from 8",
		`{"encryption": {"passphrase": "long enough", "tpm": true}}`: "no TPM",
	} {
		if answer := admin.send(http.MethodPost, Prefix+"/array", body); answer.Code/100 != 4 || !strings.Contains(answer.Body.String(), words) {
			t.Errorf("%s: %d %s", body, answer.Code, answer.Body)
		}
	}
}

func TestNoPassphraseIsEverRepeated(t *testing.T) {
	admin := restart(rig.NewBlank(t, 4), keys.Config{})
	admin.expect(t, http.StatusCreated, "POST /array", "")
	secrets, told := []string{"s3cr3t", "'~'"}, map[string]string{}
	for i, request := range []struct {
		status      int
		route, body string
	}{
		{422, "POST /array/encrypt", `{"passphrase": "s3cr3t"}`},
		{422, "POST /array/encrypt", `{"passphrase": ["long s3cr3t"], "tpm": "long s3cr3t"}`},
		{422, "POST /array/encrypt", `{"password": "long s3cr3t"}`},
		{422, "POST /array/encrypt?passphrase=long-s3cr3t", ""},
		{400, "POST /array/encrypt", `{"passphrase": "long"~s3cr3t"}`},
		{400, "POST /array/encrypt", `{"passphrase": "long\~s3cr3t"}`},
		{202, "POST /array/encrypt", `{"Passphrase": "long s3cr3t"}`},
		{409, "POST /array", encrypted},
		{409, "POST /array/unlock", `{"passphrase": "long s3cr3t"}`},
		{201, "POST /array/keys", `{"kind": "passphrase", "passphrase": "other s3cr3t", "current_passphrase": "long s3cr3t"}`},
		{201, "POST /array/keys", `{"kind": "recovery"}`},
		{422, "POST /array/keys", `{"kind": "long s3cr3t"}`},
		{200, "PATCH /array/keys/3", `{"passphrase": "third s3cr3t"}`},
		{409, "PATCH /array/keys/2", `{"passphrase": "long s3cr3t"}`},
		{422, "PATCH /array/keys/long-s3cr3t", ""},
		{422, "DELETE /array/keys/long-s3cr3t", ""},
		{422, "DELETE /array/keys/3", `{"current_passphrase": "wrong s3cr3t"}`},
		{204, "DELETE /array/keys/3", `{"current_passphrase": "long s3cr3t"}`},
		{422, "POST /array/erase", `{"id": "long s3cr3t"}`},
		{200, "GET /array/keys", ""},
		{200, "GET /jobs", ""},
	} {
		answer := admin.expect(t, request.status, request.route, request.body)
		if key, made := answer["recovery_key"].(string); made {
			secrets = append(secrets, key)
			delete(answer, "recovery_key")
		}
		told[fmt.Sprint("answer ", i)] = fmt.Sprint(answer)
	}
	maps.Copy(told, unzip(t, admin.send(http.MethodGet, Prefix+"/support-bundle", "").Body.Bytes()))
	for _, profile := range []string{"goroutine?debug=2", "heap?debug=1"} {
		told[profile] = admin.send(http.MethodGet, profilesPath+profile, "").Body.String()
	}
	for name, text := range told {
		for _, secret := range secrets {
			if strings.Contains(text, secret) {
				t.Errorf("%s has %s", name, secret)
			}
		}
	}
	if len(secrets) != 4 || !strings.Contains(told["audit.json"], "current_passphrase=(hidden)") || !strings.Contains(told["keys.json"], "recovery") {
		t.Errorf("the secrets are %q, and the audit log is %s", secrets, told["audit.json"])
	}
}
