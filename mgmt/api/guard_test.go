package api

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/controller/front/nvme/dhchap"
)

func (c client) withNewToken(t *testing.T, name, role string) client {
	t.Helper()
	made := c.expect(t, http.StatusCreated, "POST /tokens", fmt.Sprintf(`{"name": %q, "role": %q}`, name, role))
	return client{c.handler, made["token"].(string)}
}

func (c client) audited(t *testing.T) (entries []object) {
	t.Helper()
	for _, item := range c.expect(t, http.StatusOK, "GET /audit", "")["items"].([]any) {
		entries = append(entries, item.(object))
	}
	return entries
}

func checkGuard(t *testing.T, admin, reader client, method, path string, id any) {
	stranger, guesser := client{admin.handler, ""}, client{admin.handler, "secre"}
	if stranger.send(method, path, "").Code != http.StatusUnauthorized || guesser.send(method, path, "").Code != http.StatusUnauthorized {
		t.Errorf("%s %s is open", method, path)
	}
	if status := reader.send(method, path, "").Code; (status == http.StatusForbidden) == (method == http.MethodGet) {
		t.Errorf("%s %s answers %d to a read-only token", method, path, status)
	}
	answer := admin.send(method, path, "")
	if answer.Code == http.StatusUnauthorized || answer.Code == http.StatusForbidden || strings.Contains(answer.Body.String(), "no route") {
		t.Errorf("%s %s with the token: %s", method, path, answer.Body)
	}
	if log := admin.audited(t); method != http.MethodGet && (log[0]["action"] != id || log[1]["actor"] != "token reader") {
		t.Errorf("after %s %s the audit log starts with %v", method, path, log[:2])
	}
}

func TestEveryRouteInTheDocumentIsGuardedAndAudited(t *testing.T) {
	admin := newFormatted(t)
	stranger, reader := client{admin.handler, ""}, admin.withNewToken(t, "reader", "read_only")
	parameter := regexp.MustCompile(`\{\w+\}`)
	var open []string
	routes := 0
	for pattern, methods := range stranger.expect(t, http.StatusOK, "GET /openapi.json", "")["paths"].(object) {
		for method, described := range methods.(object) {
			method, path := strings.ToUpper(method), parameter.ReplaceAllString(pattern, "x")
			routes++
			if described.(object)["security"] == nil {
				open = append(open, method+" "+path)
				continue
			}
			checkGuard(t, admin, reader, method, path, described.(object)["operationId"])
		}
	}
	slices.Sort(open)
	if want := []string{"DELETE /api/v1/login", "GET /healthz", "POST /api/v1/array/unlock", "POST /api/v1/claim", "POST /api/v1/login"}; !slices.Equal(open, want) || routes < 70 {
		t.Errorf("of %d routes, these are open: %v", routes, open)
	}
	for who, want := range map[client]int{stranger: http.StatusUnauthorized, reader: http.StatusForbidden, admin: http.StatusOK} {
		if got := who.send(http.MethodGet, profilesPath+"heap", "").Code; got != want {
			t.Errorf("a profile: %d, want %d", got, want)
		}
	}
}

func TestUsersSignInAndOut(t *testing.T) {
	admin := newFormatted(t)
	stranger := client{admin.handler, ""}
	login := func(body string) client {
		return client{admin.handler, stranger.expect(t, http.StatusOK, "POST /login", body)["token"].(string)}
	}
	admin.expect(t, http.StatusCreated, "POST /users", `{"name": "ann", "password": "first password", "role": "read_only"}`)
	stranger.expect(t, http.StatusUnauthorized, "POST /login", `{"name": "ann", "password": "wrong"}`)
	first := login(`{"name": "ann", "password": "first password"}`)
	first.expect(t, http.StatusForbidden, "POST /volumes", tenGiB)
	second := login(`{"name": "ann", "password": "first password", "new_password": "second password"}`)
	first.expect(t, http.StatusUnauthorized, "GET /whoami", "")
	if who := second.expect(t, http.StatusOK, "GET /whoami", ""); who["name"] != "ann" {
		t.Error(who)
	}
	admin.expect(t, http.StatusOK, "PATCH /users/ann", `{"role": "administrator"}`)
	third := login(`{"name": "ann", "password": "second password"}`)
	third.expect(t, http.StatusCreated, "POST /volumes", `{"name": "db", "size": 10737418240}`)
	third.expect(t, http.StatusNoContent, "DELETE /volumes/db?purge=true", "")
	third.expect(t, http.StatusNoContent, "DELETE /login", "")
	third.expect(t, http.StatusUnauthorized, "GET /volumes", "")
	log := admin.audited(t)
	for n, want := range []string{"user ann delete-volume db purge=true", "user ann create-volume db size=10737418240"} {
		if got := fmt.Sprintln(log[n]["actor"], log[n]["action"], log[n]["object"], log[n]["detail"]); got != want+"\n" {
			t.Errorf("entry %d is %s", n, got)
		}
	}
}

func TestABrowserLendsNothingToAnotherSite(t *testing.T) {
	c := newFormatted(t)
	for path, want := range map[string]int{Prefix + "/volumes": http.StatusUnauthorized, loginPath: http.StatusForbidden} {
		request, answer := httptest.NewRequest(http.MethodPost, path, strings.NewReader(tenGiB)), httptest.NewRecorder()
		request.Header.Set("Sec-Fetch-Site", "cross-site")
		request.Header.Set("Cookie", "token="+c.token)
		if c.handler.ServeHTTP(answer, request); answer.Code != want {
			t.Errorf("%s: %d %s", path, answer.Code, answer.Body)
		}
	}
}

func TestNoSecretIsInTheSupportBundle(t *testing.T) {
	const mark = "s3cr3t"
	c := newFormatted(t)
	receiver := httptest.NewServer(nil)
	receiver.Close()                      // so that the delivery's error is in the bundle too
	mailServer := httptest.NewServer(nil) // it is sent nothing
	defer mailServer.Close()
	secrets := []string{mark, "argon2id", `"salt"`, "DHHC-1:00:", c.withNewToken(t, "backup", "read_only").token}
	for _, request := range []struct {
		status      int
		route, body string
	}{
		{201, "POST /users", `{"name": "ann", "password": "password-MARK", "role": "read_only"}`},
		{200, "PATCH /users/ann", `{"Password": "changed-MARK"}`},
		{422, "POST /users", `{"name": "bob", "pasword": "misspelt-MARK", "role": "read_only"}`},
		{401, "POST /login", `{"name": "MARK", "password": "wrong-MARK"}`},
		{200, "POST /login", `{"name": "ann", "password": "changed-MARK", "new_password": "again-MARK"}`},
		{201, "POST /hosts", `{"name": "h", "iqns": ["iqn.2026-01.test:h"], "chap": {"user": "u", "secret": "theirs-MARK", "target_user": "t", "target_secret": "our-own-MARK"}}`},
		{200, "PATCH /hosts/h", `{"dhchap": {"secret": "` + dhchap.NewSecret().Reveal() + `", "controller_secret": "` + dhchap.NewSecret().Reveal() + `"}}`},
		{200, "PATCH /hosts/h", `{"dhchap": {"mode": "mutual"}}`},
		{422, "PATCH /hosts/h", `{"dhchap": {"secret": "DHHC-1:00:MARK:"}}`},
		{422, "PATCH /hosts/h", `{"dhchap": {"mode": "MARK"}}`},
		{201, "POST /caches", `{"name": "c", "size": "16M", "listen": "127.0.0.1:0", "auth": {"user": "u", "password": "cache-MARK"}}`},
		{201, "POST /webhooks", `{"name": "w", "secret": "MARK", "url": "` + strings.Replace(receiver.URL, "//", "//u:MARK@", 1) + `/MARK?key=MARK"}`},
		{422, "PATCH /webhooks/w", `{"url": "ftp://MARK"}`},
		{200, "POST /webhooks/w/test", ""},
		{201, "POST /mail-destinations", `{"name": "m", "server": "` + mailServer.Listener.Addr().String() + `", "from": "a@b.test", "to": ["c@d.test"], "user": "u", "password": "MARK"}`},
		{409, "PUT /certificate", `{"certificate": "MARK", "key": "MARK"}`},
	} {
		answer := c.expect(t, request.status, request.route, strings.ReplaceAll(request.body, "MARK", "the-"+mark))
		if token, issued := answer["token"].(string); issued {
			secrets = append(secrets, token)
		}
		if text, _ := json.Marshal(answer); bytes.Contains(text, []byte(mark)) {
			t.Errorf("%s answers %s", request.route, text)
		}
	}
	files := unzip(t, c.send(http.MethodGet, Prefix+"/support-bundle", "").Body.Bytes())
	for name, text := range files {
		for _, secret := range secrets {
			if strings.Contains(text, secret) {
				t.Errorf("%s has %s", name, secret)
			}
		}
	}
	for name, want := range map[string]string{
		"audit.json": "secret=(hidden)", "hosts.json": "iqn.2026-01.test:h", "webhooks.json": "refused", "users.json": "ann",
		"mail-destinations.json": "c@d.test", "events.json": "the array started",
		"caches.json": `"user": "u"`, "drives.json": "/sim/0", "goroutines.txt": "keepDoingChores",
	} {
		if !strings.Contains(files[name], want) {
			t.Errorf("%s lacks %q:\n%s", name, want, files[name])
		}
	}
}

func unzip(t *testing.T, bundle []byte) map[string]string {
	t.Helper()
	archive, err := zip.NewReader(bytes.NewReader(bundle), int64(len(bundle)))
	if err != nil {
		t.Fatal(err)
	}
	files := map[string]string{}
	for _, file := range archive.File {
		contents, err := file.Open()
		if err != nil {
			t.Fatal(err)
		}
		text, err := io.ReadAll(contents)
		if err != nil {
			t.Fatal(err)
		}
		files[file.Name] = string(text)
	}
	return files
}
