package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/keys"
)

const (
	viaAPI = "api"
	hidden = "(hidden)"
)

// secretFields are those whose values stay out of the audit log, at any depth.
var secretFields = []string{
	"ca_certificate", "certificate", "controller_secret", ProofField, "key", "passphrase", "password", "secret", "secret_key", "target_secret", "token", "url",
}

// A refusalCopier keeps the body of an answer that is a problem.
type refusalCopier struct {
	http.ResponseWriter
	response *echo.Response
	problem  bytes.Buffer
}

func (r *refusalCopier) Write(p []byte) (int, error) {
	if r.response.Status >= http.StatusBadRequest {
		r.problem.Write(p)
	}
	return r.ResponseWriter.Write(p)
}

func (r *refusalCopier) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// audit records every change that a known caller asks for. The public routes record their own.
func (s *server) audit(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		request := c.Request()
		action := s.actions[request.Method+" "+c.Path()]
		if action == "" || !changes(request.Method) || public[c.Path()] {
			return next(c)
		}
		answer := &refusalCopier{ResponseWriter: c.Response().Writer, response: c.Response()}
		c.Response().Writer = answer
		if err := next(c); err != nil {
			c.Error(err)
		}
		var fields map[string]any
		if body, read := c.Get(bodyKey).([]byte); read {
			decoder := json.NewDecoder(bytes.NewReader(body))
			decoder.UseNumber()
			_ = decoder.Decode(&fields) // it has been checked
		}
		who := callerOf(request.Context())
		entry := events.AuditEntry{Actor: who.String(), Address: who.address, Via: viaAPI, Action: action, Object: strings.Join(c.ParamValues(), " ")}
		if c.Path() == keySlotPath && len(entry.Object) >= keys.MinPassphraseLength {
			entry.Object = hidden // it is no slot's id, and may be its secret
		}
		if name, named := fields["name"].(string); named && entry.Object == "" {
			entry.Object = name
			delete(fields, "name")
		}
		if status := c.Response().Status; status >= http.StatusBadRequest {
			// Its fields are left out: a secret may be under a misspelt name.
			problem := struct{ Detail string }{http.StatusText(status)}
			_ = json.Unmarshal(answer.problem.Bytes(), &problem) // or the status will do
			entry.Error = problem.Detail
		} else {
			entry.Detail = strings.TrimSpace(request.URL.RawQuery + " " + summarise(fields))
		}
		s.Controller.Audit.Record(entry)
		return nil
	}
}

func summarise(fields map[string]any) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		value := fields[name]
		if inner, nested := value.(map[string]any); nested {
			value = "{" + summarise(inner) + "}"
		}
		if slices.ContainsFunc(secretFields, func(secret string) bool { return strings.EqualFold(secret, name) }) {
			value = hidden
		}
		if value != nil {
			parts = append(parts, fmt.Sprint(name, "=", value))
		}
	}
	return strings.Join(parts, " ")
}
