package released

import (
	"bytes"
	"encoding/json"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"
)

// These types are the part of OpenAPI 3.1 that the releases use.
type (
	document struct {
		Paths      map[string]map[string]operation
		Components struct{ Schemas map[string]*schema }
	}
	operation struct {
		OperationID string
		Security    []map[string][]string
		Parameters  []struct {
			Name, In string
			Required bool
			Schema   *schema
		}
		RequestBody body
		Responses   map[string]body
	}
	body struct {
		Required bool
		Content  map[string]struct{ Schema *schema }
	}
	schema struct {
		Ref             string `json:"$ref"`
		Type            any    // a name, or a list of them
		Format, Pattern string
		Default         any
		Enum            []any
		Required        []string
		Properties      map[string]*schema
		Items           *schema
		OneOf           []*schema

		Minimum, Maximum, MinLength, MaxLength, MinItems, MaxItems *float64
	}
)

func (a *array) document() string {
	var compact json.RawMessage
	var indented bytes.Buffer
	must(a.t, a.Do(a.ctx, http.MethodGet, "/openapi.json", nil, &compact))
	must(a.t, json.Indent(&indented, compact, "", " "))
	return indented.String() + "\n"
}

func routeFacts(t *testing.T, text string) facts {
	var d document
	must(t, json.Unmarshal([]byte(text), &d))
	f := facts{}
	request, response := schemaReader{f, d.Components.Schemas, true, nil}, schemaReader{f, d.Components.Schemas, false, nil}
	for path, methods := range d.Paths {
		for method, o := range methods {
			route := strings.ToUpper(method) + " " + path
			f.add(route, "is the operation %s", o.OperationID)
			if len(o.Security) > 0 {
				f.add(route, "requires a token")
			}
			if o.RequestBody.Required {
				f.add(route, "requires a body")
			}
			for _, p := range o.Parameters {
				if request.read(route+" "+p.In+" "+p.Name, p.Schema); p.Required {
					f.add(route, "requires the parameter %s", p.Name)
				}
			}
			request.readBody(route+" request", o.RequestBody)
			for status, answer := range o.Responses {
				f.add(route, "answers %s", status)
				response.readBody(route+" "+status, answer)
			}
		}
	}
	return f
}

// A schemaReader names each field by the way to it, so that the names of schemas do not matter.
// A request may come to allow more than it did, and a response less.
type schemaReader struct {
	facts
	schemas   map[string]*schema
	isRequest bool
	within    []string // the references that led here
}

func (r schemaReader) readBody(subject string, b body) {
	for mediaType, content := range b.Content {
		r.add(subject, "comes as %s", mediaType)
		r.read(subject+" ", content.Schema)
	}
}

func (r schemaReader) read(subject string, s *schema) {
	if s == nil || slices.Contains(r.within, s.Ref) {
		return
	}
	if s.Ref != "" {
		r.within = append(slices.Clip(r.within), s.Ref)
		r.read(subject, r.schemas[path.Base(s.Ref)])
	}
	if here := strings.TrimSpace(subject); r.isRequest {
		r.readRequestRules(here, s)
	} else {
		r.readResponseRules(here, s)
	}
	for name, field := range s.Properties {
		r.add(subject+"."+name, "exists")
		r.read(subject+"."+name, field)
	}
	for _, alternative := range s.OneOf {
		r.read(subject, alternative)
	}
	r.read(subject+"[]", s.Items)
}

func (s *schema) types() []any {
	if list, isList := s.Type.([]any); isList || s.Type == nil {
		return list
	}
	return []any{s.Type}
}

func (r schemaReader) readRequestRules(subject string, s *schema) {
	for _, name := range s.types() {
		r.add(subject, "takes the type %s", name)
	}
	for _, value := range s.Enum {
		r.add(subject, "takes the value %v", value)
		r.add(subject, "requires one of a list of values")
	}
	for _, name := range s.Required {
		r.add(subject, "requires the field %s", name)
	}
	if s.Default != nil {
		r.add(subject, "defaults to %v", s.Default)
	}
	if s.Format != "" {
		r.add(subject, "requires the format %s", s.Format)
	}
	if s.Pattern != "" {
		r.add(subject, "requires the pattern %s", s.Pattern)
	}
	for format, bound := range map[string]*float64{
		"requires at least %v": s.Minimum, "requires at least %v characters": s.MinLength, "requires at least %v items": s.MinItems,
		"requires at most %v": s.Maximum, "requires at most %v characters": s.MaxLength, "requires at most %v items": s.MaxItems,
	} {
		if bound != nil {
			r.add(subject, format, *bound)
		}
	}
}

func (r schemaReader) readResponseRules(subject string, s *schema) {
	for _, name := range s.types() {
		if r.add(subject, "requires clients to read the type %s", name); name != "null" {
			r.add(subject, "has the type %s", name)
		}
	}
	for _, value := range s.Enum {
		r.add(subject, "may have the value %v", value)
	}
	for _, name := range s.Required {
		r.add(subject, "always has the field %s", name)
	}
	if s.Format != "" {
		r.add(subject, "has the format %s", s.Format)
	}
}

const sampleDocument = `{
"paths": {"/pools": {"post": {"operationId": "create-pool",
	"parameters": [{"name": "limit", "in": "query", "schema": {"type": "integer", "default": 10, "minimum": 1, "maximum": 100}}],
	"requestBody": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Order"}}}},
	"responses": {"201": {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Pool"}}}}}}}},
"components": {"schemas": {
	"Order": {"type": "object", "required": ["name"], "properties": {
		"name": {"type": "string"},
		"size": {"oneOf": [{"type": "number"}, {"type": "string"}]},
		"tier": {"type": "string", "enum": ["hot", "cold"]}}},
	"Pool": {"type": "object", "required": ["id", "disks"], "properties": {
		"id": {"type": "integer", "format": "int64"},
		"parent": {"$ref": "#/components/schemas/Pool"},
		"disks": {"type": "array", "items": {"$ref": "#/components/schemas/Disk"}}}},
	"Disk": {"type": "object", "properties": {"state": {"type": ["string", "null"], "enum": ["up", "down"]}}}}}}`

func TestTheComparisonOfRoutes(t *testing.T) {
	expectBreaks(t, sampleDocument, routeFacts, []change{
		{"a route goes", `"/pools"`, `"/tanks"`, "POST /pools: is the operation"},
		{"a method changes", `"post"`, `"put"`, "POST /pools: is the operation"},
		{"a status changes", `"201"`, `"200"`, "answers 201"},
		{"a media type changes", `application/json`, `text/plain`, "comes as application/json"},
		{"a token is needed", `"operationId"`, `"security": [{"token": []}], "operationId"`, "requires a token"},
		{"a body is needed", `"requestBody": {`, `"requestBody": {"required": true, `, "requires a body"},
		{"a parameter goes", `"limit"`, `"count"`, "query limit: takes the type integer"},
		{"a parameter is needed", `"in"`, `"required": true, "in"`, "requires the parameter limit"},
		{"a default changes", `"default": 10`, `"default": 20`, "defaults to 10"},
		{"a maximum falls", `"maximum": 100`, `"maximum": 99`, "requires at most 99"},
		{"a minimum rises", `"minimum": 1`, `"minimum": 2`, "requires at least 2"},
		{"a length is limited", `"name": {`, `"name": {"maxLength": 500, `, "requires at most 500 characters"},
		{"a request's field goes", `"tier"`, `"class"`, "request .tier: exists"},
		{"a request's field is needed", `["name"]`, `["name", "tier"]`, "requires the field tier"},
		{"a request's type goes", `{"type": "number"}, `, ``, ".size: takes the type number"},
		{"a request's value goes", `"hot", `, ``, "takes the value hot"},
		{"free text becomes a list", `"name": {`, `"name": {"enum": ["a"], `, ".name: requires one of a list"},
		{"a nested field goes", `"state"`, `"health"`, "201 .disks[].state: exists"},
		{"a response's type changes", `"integer", "format": "int64"`, `"string"`, ".id: has the type integer"},
		{"a response's format changes", `int64`, `int32`, ".id: has the format int64"},
		{"a response's field may be absent", `["id", "disks"]`, `["id"]`, "always has the field disks"},
		{"a response's field may be null", `"array"`, `["array", "null"]`, ".disks: requires clients to read the type null"},
		{"a response's value goes", `"up", `, ``, "may have the value up"},

		{"a schema is renamed", `Pool"`, `PoolsPool"`, ""},
		{"a route is added", `"paths": {`, `"paths": {"/tanks": {"get": {"security": [{"token": []}]}}, `, ""},
		{"fields are added", `"properties": {`, `"properties": {"extra": {"type": "object", "required": ["part"]}, `, ""},
		{"values are added", `"enum": [`, `"enum": ["other", `, ""},
		{"a request's field becomes optional", `["name"]`, `[]`, ""},
		{"bounds widen", `"minimum": 1, "maximum": 100`, `"minimum": 0, "maximum": 1000`, ""},
		{"a response's field is never null", `["string", "null"]`, `"string"`, ""},
	})
}
