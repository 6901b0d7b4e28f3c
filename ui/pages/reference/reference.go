// Package reference has the page that describes the REST API, made from its OpenAPI document.
package reference

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/ui/site"
)

const documentPath = "/api/v1/openapi.json"

// The parts of OpenAPI that the reference shows.
type (
	document struct {
		Paths      map[string]map[string]operation
		Components struct{ Schemas map[string]schema }
	}
	operation struct {
		Summary    string
		Parameters []struct {
			Name, In, Description string
			Schema                schema
		}
		RequestBody message
		Responses   map[string]message
	}
	message struct {
		Content map[string]struct{ Schema schema }
	}
	schema struct {
		Ref         string `json:"$ref"`
		Type        any
		Description string
		Enum        []any
		Items       *schema
		Properties  map[string]schema
		Required    []string
	}
)

type endpoint struct {
	Method, Path, Summary, Status string
	Takes, Gives                  []property
}

type property struct {
	Name, Type, Description string
	Required                bool
}

// recording keeps a handler's answer.
type recording struct{ bytes.Buffer }

func (*recording) Header() http.Header { return http.Header{} }
func (*recording) WriteHeader(int)     {}

func Page(v *site.Visit) error {
	request, err := http.NewRequestWithContext(v.Request.Context(), http.MethodGet, documentPath, http.NoBody)
	if err != nil {
		return err
	}
	var text recording
	v.API.ServeHTTP(&text, request)
	var d document
	if err := json.Unmarshal(text.Bytes(), &d); err != nil {
		return fmt.Errorf("reading the OpenAPI document: %w", err)
	}
	groups := map[string][]endpoint{}
	for _, route := range slices.Sorted(maps.Keys(d.Paths)) {
		group, _, _ := strings.Cut(strings.TrimLeft(strings.TrimPrefix(route, path.Dir(documentPath)), "/"), "/")
		for _, method := range []string{"get", "post", "put", "patch", "delete"} {
			if o, ok := d.Paths[route][method]; ok {
				groups[group] = append(groups[group], d.describe(method, route, o))
			}
		}
	}
	origin := "http://" + v.Request.Host
	if v.Request.TLS != nil {
		origin = "https://" + v.Request.Host
	}
	return v.Show("reference", "API reference", struct {
		Groups  map[string][]endpoint
		Example string
	}{groups, `curl -H "Authorization: Bearer $TOKEN" ` + shell.Word(origin+"/api/v1/volumes") + ` -d '{"name": "db", "size": "100GiB"}'`})
}

func (d document) describe(method, route string, o operation) endpoint {
	e := endpoint{Method: strings.ToUpper(method), Path: route, Summary: o.Summary}
	for _, p := range o.Parameters {
		if p.In == "query" {
			e.Takes = append(e.Takes, property{Name: "?" + p.Name, Type: p.Schema.spell(), Description: p.Description})
		}
	}
	e.Takes = append(e.Takes, d.properties("", o.RequestBody.Content["application/json"].Schema)...)
	for status, answer := range o.Responses {
		if strings.HasPrefix(status, "2") {
			e.Status, e.Gives = status, d.properties("", answer.Content["application/json"].Schema)
		}
	}
	return e
}

// properties lists an object's fields, and those of the objects in it, two levels down.
func (d document) properties(prefix string, s schema) (all []property) {
	if s.Items != nil {
		s = *s.Items
	}
	if s.Ref != "" {
		s = d.Components.Schemas[path.Base(s.Ref)]
	}
	for _, name := range slices.Sorted(maps.Keys(s.Properties)) {
		p := s.Properties[name]
		all = append(all, property{prefix + name, p.spell(), p.Description, slices.Contains(s.Required, name)})
		if strings.Count(prefix, ".") < 2 {
			all = append(all, d.properties(prefix+name+".", p)...)
		}
	}
	return all
}

func (s schema) spell() string {
	switch {
	case s.Items != nil:
		return "list of " + s.Items.spell()
	case s.Ref != "":
		return "object"
	case s.Enum != nil:
		return strings.ReplaceAll(strings.Trim(fmt.Sprint(s.Enum), "[]"), " ", " | ")
	}
	name, _ := s.Type.(string)
	return cmp.Or(name, "number or text")
}
