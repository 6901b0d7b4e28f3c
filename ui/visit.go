package ui

import (
	"crypto/subtle"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// liveHeader marks the script's requests for fresh figures.
const liveHeader = "X-Live"

var (
	errNoPage    = &refusal.Error{Cause: refusal.NotFound, Message: "there is no such page"}
	errReadOnly  = errors.New("your role is read-only: an administrator can make this change")
	errStaleForm = errors.New("this form is not from your present session: open it again")
)

// A visit is one request, and who is making it.
type visit struct {
	*console
	w       http.ResponseWriter
	r       *http.Request
	session auth.Session
	known   bool              // there is a session
	array   *controller.Array // nil while there is none
	upload  io.Reader         // the file that a form came with
}

func (c *console) handle(pattern string, asked needs, serve func(*visit) error) {
	c.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		v := &visit{console: c, w: w, r: r}
		v.session, v.known = c.Authority.Session(v.cookie("session"))
		v.array, _ = c.Controller.Array() // the status says why there is none
		var err error
		switch {
		case asked&signedIn != 0 && !v.known:
			v.redirect(v.entrance())
		case asked&anArray != 0 && v.array == nil:
			v.redirect(v.withoutArray())
		default:
			err = serve(v)
		}
		if err != nil {
			v.render(v.statusOf(err), "problem", "That did not work", sentence(err.Error()))
		}
	})
}

// entrance is the way in that a newcomer has: the console's code, a password or a token.
func (v *visit) entrance() string {
	var next string
	if v.r.Method == http.MethodGet && v.r.URL.Path != "/" {
		next = "?next=" + url.QueryEscape(v.r.URL.RequestURI())
	}
	switch {
	case len(v.Authority.Users()) > 0:
		return "/login" + next
	case v.Authority.Claimable():
		return "/claim"
	}
	return "/login/token" + next
}

func (v *visit) withoutArray() string {
	if v.session.MayChange() && v.Controller.Status().State == drives.Unconfigured {
		return "/setup"
	}
	return "/drives"
}

// checkOrigin refuses a form that was not given out in this session.
func (v *visit) checkOrigin() error {
	if subtle.ConstantTimeCompare([]byte(v.r.PostFormValue("form_key")), []byte(v.session.FormKey)) != 1 {
		return errStaleForm
	}
	return nil
}

func (v *visit) statusOf(err error) int {
	if refusal, ok := errors.AsType[*refusal.Error](err); ok {
		return refusal.Cause.HTTPStatus()
	}
	switch {
	case errors.Is(err, errReadOnly), errors.Is(err, errStaleForm), errors.Is(err, auth.ErrClaimed):
		return http.StatusForbidden
	case errors.Is(err, auth.ErrTooFast):
		return http.StatusTooManyRequests
	}
	v.Log.Error("page failed", "route", v.r.Pattern, "error", err)
	return http.StatusInternalServerError
}

func (v *visit) name() string { return v.r.PathValue("name") }

func (v *visit) query(key string) string { return strings.TrimSpace(v.r.URL.Query().Get(key)) }

func (v *visit) redirect(path string) { http.Redirect(v.w, v.r, path, http.StatusSeeOther) }

// cookieName has the port in it, since browsers share cookies between the ports of a host.
func (v *visit) cookieName(kind string) string {
	name := "basalt-" + kind
	if _, port, err := net.SplitHostPort(v.r.Host); err == nil {
		name += "-" + port
	}
	if v.r.TLS != nil {
		return "__Host-" + name
	}
	return name
}

func (v *visit) cookie(kind string) string {
	cookie, err := v.r.Cookie(v.cookieName(kind))
	if err != nil {
		return ""
	}
	value, _ := url.QueryUnescape(cookie.Value) // one that is garbled is as good as none
	return value
}

// setCookie deletes the cookie if the value is empty.
func (v *visit) setCookie(kind, value string) {
	cookie := &http.Cookie{
		Name: v.cookieName(kind), Value: url.QueryEscape(value), Path: "/",
		HttpOnly: true, Secure: v.r.TLS != nil, SameSite: http.SameSiteStrictMode,
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.w, cookie)
}

// takeNotice returns what the last form had to say, once.
func (v *visit) takeNotice() string {
	notice := v.cookie("notice")
	if notice == "" || v.r.Header.Get(liveHeader) != "" {
		return ""
	}
	v.setCookie("notice", "")
	return notice
}

func (v *visit) audit(action, object, detail string, err error) {
	if errors.Is(err, auth.ErrTooFast) || errors.Is(err, auth.ErrClaimed) { // anyone can cause these without end
		return
	}
	entry := events.AuditEntry{Actor: "anonymous", Via: "web", Action: action, Object: object, Detail: detail}
	entry.Address, _, _ = net.SplitHostPort(v.r.RemoteAddr)
	if v.known {
		entry.Actor = v.session.String()
	}
	if err != nil {
		entry.Error = err.Error()
	}
	v.Controller.Audit.Record(entry)
}
