package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/labstack/echo/v4"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/mgmt/auth"
)

// maxProblems bounds the faults that one answer lists.
const maxProblems = 8

// problem turns a handler's error into an RFC 9457 problem.
func (s *server) problem(o operation, err error) error {
	refusal, refused := errors.AsType[*refusal.Error](err)
	switch {
	case err == nil:
		return nil
	case refused && refusal.Field != "":
		return huma.NewError(refusal.Cause.HTTPStatus(), "", &huma.ErrorDetail{Location: "body." + refusal.Field, Message: refusal.Message})
	case refused:
		return huma.NewError(refusal.Cause.HTTPStatus(), refusal.Message)
	case errors.Is(err, auth.ErrWrongCode):
		return huma.Error403Forbidden(err.Error())
	case errors.Is(err, auth.ErrWrongPassword), errors.Is(err, ErrLocked):
		return huma.Error401Unauthorized(err.Error())
	case errors.Is(err, auth.ErrClaimed):
		return huma.Error409Conflict(err.Error())
	case errors.Is(err, auth.ErrTooFast):
		return huma.ErrorWithHeaders(huma.Error429TooManyRequests(err.Error()), http.Header{"Retry-After": {"5"}})
	}
	s.Log.Error("request failed", "route", o.route, "error", err)
	return huma.Error500InternalServerError(err.Error())
}

// spellOutProblem makes a problem's detail say all that is wrong, for clients that show only
// that. It drops huma's echo of the request, which may be large or secret.
func spellOutProblem(_ huma.Context, _ string, answer any) (any, error) {
	problem, ok := answer.(*huma.ErrorModel)
	if !ok || len(problem.Errors) == 0 {
		return answer, nil
	}
	problem.Errors = problem.Errors[:min(len(problem.Errors), maxProblems)]
	var faults []string
	for _, fault := range problem.Errors {
		fault.Value = nil
		if fault.Message == "unexpected property" {
			fault.Message = "there is no such field"
		}
		faults = append(faults, fmt.Sprintf("%.100s: %s", strings.TrimPrefix(fault.Location, "body."), fault.Message))
	}
	problem.Detail = strings.Join(faults, "; ")
	return problem, nil
}

// writeProblem answers for the router and the middleware, in the same form as huma does.
func writeProblem(err error, c echo.Context) {
	status, detail := http.StatusInternalServerError, err.Error()
	if known, ok := errors.AsType[*echo.HTTPError](err); ok {
		status, detail = known.Code, fmt.Sprint(known.Message)
	}
	if status == http.StatusNotFound || status == http.StatusMethodNotAllowed {
		detail = fmt.Sprintf("there is no route %.20s %.200s: %s lists them", c.Request().Method, c.Request().URL.Path, documentPath)
	}
	text, _ := json.Marshal(huma.NewError(status, detail)) // plain strings
	_ = c.Blob(status, "application/problem+json", text)   // the client has gone
}
