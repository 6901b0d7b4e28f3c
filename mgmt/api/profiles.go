package api

import (
	"net/http"
	"net/http/pprof"
	"runtime"

	"github.com/labstack/echo/v4"
)

const profilesPath = "/debug/pprof/"

func serveProfiles(e *echo.Echo) {
	e.GET(profilesPath+"profile", echo.WrapHandler(http.HandlerFunc(pprof.Profile)))
	e.GET(profilesPath+"trace", echo.WrapHandler(http.HandlerFunc(pprof.Trace)))
	e.GET(profilesPath+"mutex", echo.WrapHandler(http.HandlerFunc(profileLocks)))
	e.GET(profilesPath+":profile", echo.WrapHandler(http.HandlerFunc(pprof.Index)))
}

// profileLocks records contention only for the ?seconds= that it is asked, since that slows every lock.
func profileLocks(w http.ResponseWriter, r *http.Request) {
	runtime.SetMutexProfileFraction(1)
	defer runtime.SetMutexProfileFraction(0)
	pprof.Index(w, r)
}
