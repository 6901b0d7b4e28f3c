package api

import (
	"context"
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// public lists the routes that need no token. Any other does, without having to ask.
var public = map[string]bool{healthPath: true, documentPath: true, claimPath: true, loginPath: true, unlockPath: true}

// A caller is who made a request.
type caller struct {
	auth.Identity
	known   bool
	secret  string
	address string
	call    machine.Call
}

type callerKey struct{}

func callerOf(ctx context.Context) caller {
	who, _ := ctx.Value(callerKey{}).(caller)
	return who
}

// authenticate never looks at a cookie, so another site's page cannot borrow a browser's session.
func (s *server) authenticate(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		request, header := c.Request(), c.Response().Header()
		header.Set(echo.HeaderXContentTypeOptions, "nosniff")
		header.Set(echo.HeaderCacheControl, "no-store")
		who := caller{address: request.RemoteAddr, call: machine.CallOf(request)}
		if scheme, token, _ := strings.Cut(request.Header.Get(echo.HeaderAuthorization), " "); strings.EqualFold(scheme, "Bearer") {
			who.secret = strings.TrimSpace(token)
			who.Identity, who.known = s.Authority.Identify(who.secret)
		}
		c.SetRequest(request.WithContext(context.WithValue(request.Context(), callerKey{}, who)))
		if who.known || public[c.Path()] {
			return next(c)
		}
		if s.Authority.MayReplicate(who.secret) {
			return echo.NewHTTPError(http.StatusForbidden, "the token is for replication, and can do nothing else")
		}
		header.Set(echo.HeaderWWWAuthenticate, "Bearer")
		if s.isLocked() {
			return echo.NewHTTPError(http.StatusUnauthorized, ErrLocked.Error())
		}
		if who.secret == "" {
			return echo.NewHTTPError(http.StatusUnauthorized, `send a token, in the header "Authorization: Bearer TOKEN"`)
		}
		return echo.NewHTTPError(http.StatusUnauthorized, "the token is not one of this array's, or its session has ended")
	}
}

func changes(method string) bool { return method != http.MethodGet && method != http.MethodHead }

// authorise goes by the method, so a new route is guarded without having to ask. Profiles are for
// administrators too, since taking one slows the array.
func (s *server) authorise(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		who := callerOf(c.Request().Context())
		if public[c.Path()] || who.MayChange() || !changes(c.Request().Method) && !strings.HasPrefix(c.Path(), profilesPath) {
			return next(c)
		}
		return echo.NewHTTPError(http.StatusForbidden, who.String()+" is read-only, and this needs an administrator")
	}
}

// refuseOtherSites keeps a page from guessing passwords, or using up the guesses, through a visitor's browser.
func refuseOtherSites(next echo.HandlerFunc) echo.HandlerFunc {
	protection := http.NewCrossOriginProtection()
	return func(c echo.Context) error {
		if err := protection.Check(c.Request()); err != nil {
			return echo.NewHTTPError(http.StatusForbidden, err.Error())
		}
		return next(c)
	}
}
