package site

import (
	"crypto/subtle"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/mgmt/auth"
	"github.com/basalt-storage/basalt/ui/format"
)

// liveHeader marks the script's requests for fresh figures.
const liveHeader = "X-Live"

// UnlockPath is where a locked array sends its visitors.
const UnlockPath = "/unlock"

var (
	ErrNoPage    = &refusal.Error{Cause: refusal.NotFound, Message: "there is no such page"}
	ErrNotLocked = &refusal.Error{Cause: refusal.Conflict, Message: "the array is not locked"}
	ErrReadOnly  = errors.New("your role is read-only: an administrator can make this change")
	errStaleForm = errors.New("this form is not from your present session: open it again")
)

// A Visit is one request, and who is making it.
type Visit struct {
	*Site
	Writer  http.ResponseWriter
	Request *http.Request
	Session auth.Session
	Known   bool              // there is a session
	Array   *controller.Array // nil while there is none
	Upload  io.Reader         // the file that a form came with
}

// Handle adds a route. A visitor is sent elsewhere if it needs a session or an array, and there is none.
func (s *Site) Handle(pattern string, asked Needs, serve func(*Visit) error) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		v := &Visit{Site: s, Writer: w, Request: r}
		v.Session, v.Known = s.Authority.Session(v.Cookie("session"))
		v.Array, _ = s.Controller.Array() // the status says why there is none
		var err error
		switch {
		case asked&SignedIn != 0 && !v.Known:
			v.Redirect(v.entrance())
		case asked&anArray != 0 && v.Array == nil:
			v.Redirect(v.withoutArray())
		default:
			err = serve(v)
		}
		if err != nil {
			v.Render(v.StatusOf(err), "problem", "That did not work", format.Sentence(err.Error()))
		}
	})
}

// Locked reports whether the array waits for a passphrase.
func (v *Visit) Locked() bool {
	_, err := v.Controller.Array()
	return err != nil && v.Controller.Drives.Outage().State == drives.Locked
}

// entrance is the way in that a newcomer has: the array's passphrase, the console's code, a password or a token.
func (v *Visit) entrance() string {
	var next string
	if v.Request.Method == http.MethodGet && v.Request.URL.Path != "/" {
		next = "?next=" + url.QueryEscape(v.Request.URL.RequestURI())
	}
	switch {
	case v.Locked():
		return UnlockPath + next
	case len(v.Authority.Users()) > 0:
		return "/login" + next
	case v.Authority.Claimable():
		return "/claim"
	}
	return "/login/token" + next
}

func (v *Visit) withoutArray() string {
	if v.Locked() {
		return UnlockPath
	}
	if v.Session.MayChange() && v.Controller.Status().State == drives.Unconfigured {
		return "/setup"
	}
	return "/drives"
}

// CheckOrigin refuses a form that was not given out in this session.
func (v *Visit) CheckOrigin() error {
	if subtle.ConstantTimeCompare([]byte(v.Request.PostFormValue("form_key")), []byte(v.Session.FormKey)) != 1 {
		return errStaleForm
	}
	return nil
}

func (v *Visit) StatusOf(err error) int {
	if refusal, ok := errors.AsType[*refusal.Error](err); ok {
		return refusal.Cause.HTTPStatus()
	}
	switch {
	case errors.Is(err, ErrReadOnly), errors.Is(err, errStaleForm), errors.Is(err, auth.ErrClaimed):
		return http.StatusForbidden
	case errors.Is(err, auth.ErrTooFast):
		return http.StatusTooManyRequests
	}
	v.Log.Error("page failed", "route", v.Request.Pattern, "error", err)
	return http.StatusInternalServerError
}

func (v *Visit) Name() string { return v.Request.PathValue("name") }

func (v *Visit) Query(key string) string { return strings.TrimSpace(v.Request.URL.Query().Get(key)) }

// ownPath admits only what cannot lead a browser to another site.
var ownPath = regexp.MustCompile(`^(/[\w@-][\w.@-]*)+(\?[\w.~%&=+-]*)?$`)

// OwnPath returns a value of the query if that is a path on this site, and otherwise the usual one.
func (v *Visit) OwnPath(key, usual string) string {
	if path := v.Query(key); ownPath.MatchString(path) {
		return strings.TrimSuffix(path, "?")
	}
	return usual
}

func (v *Visit) Redirect(path string) { http.Redirect(v.Writer, v.Request, path, http.StatusSeeOther) }

// cookieName has the port in it, since browsers share cookies between the ports of a host.
func (v *Visit) cookieName(kind string) string {
	name := "basalt-" + kind
	if _, port, err := net.SplitHostPort(v.Request.Host); err == nil {
		name += "-" + port
	}
	if v.Request.TLS != nil {
		return "__Host-" + name
	}
	return name
}

func (v *Visit) Cookie(kind string) string {
	cookie, err := v.Request.Cookie(v.cookieName(kind))
	if err != nil {
		return ""
	}
	value, _ := url.QueryUnescape(cookie.Value) // one that is garbled is as good as none
	return value
}

// SetCookie deletes the cookie if the value is empty.
func (v *Visit) SetCookie(kind, value string) {
	cookie := &http.Cookie{
		Name: v.cookieName(kind), Value: url.QueryEscape(value), Path: "/",
		HttpOnly: true, Secure: v.Request.TLS != nil, SameSite: http.SameSiteStrictMode,
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.Writer, cookie)
}

// takeNotice returns what the last form had to say, once.
func (v *Visit) takeNotice() string {
	notice := v.Cookie("notice")
	if notice == "" || v.Request.Header.Get(liveHeader) != "" {
		return ""
	}
	v.SetCookie("notice", "")
	return notice
}

func (v *Visit) Audit(action, object, detail string, err error) {
	if errors.Is(err, auth.ErrTooFast) || errors.Is(err, auth.ErrClaimed) || errors.Is(err, ErrNotLocked) { // anyone can cause these without end
		return
	}
	entry := events.AuditEntry{Actor: "anonymous", Via: "web", Action: action, Object: object, Detail: detail}
	entry.Address, _, _ = net.SplitHostPort(v.Request.RemoteAddr)
	if v.Known {
		entry.Actor = v.Session.String()
	}
	if err != nil {
		entry.Error = err.Error()
	}
	v.Controller.Audit.Record(entry)
}

// Reach completes an address that has no host with the one by which the browser came, or else the nearest that serves data.
func (v *Visit) Reach(address string) string {
	address = v.Machine.Reach(address, machine.CallOf(v.Request))
	host, port, _ := net.SplitHostPort(address) // the array's own are well formed
	if host == "" || net.ParseIP(host).IsUnspecified() {
		if host = (&url.URL{Host: v.Request.Host}).Hostname(); shell.Word(host) != host {
			host = "ARRAY_ADDRESS"
		}
	}
	return net.JoinHostPort(host, port)
}
