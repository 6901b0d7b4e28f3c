package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/labstack/echo/v4"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/mgmt/size"
)

// MaxBody has room for the longest request: a full group of volumes with the longest names.
const MaxBody = 128 << 10

// maxNesting is that of the deepest request, lists included. The schemas refuse anything deeper.
const maxNesting = 4

// bodyKey is where normaliseBody leaves the body, for the audit log.
const bodyKey = "body"

// normaliseBody lets the routes assume plain JSON, whatever type the client declared: a bare
// `curl -d` calls it a form. No cookie authorises a request, so a browser's form gains nothing.
func normaliseBody(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		request := c.Request()
		if request.Method == http.MethodPost && c.Path() == firmwarePath {
			return next(c) // a bundle, which is streamed
		}
		body, err := io.ReadAll(http.MaxBytesReader(c.Response().Writer, request.Body, MaxBody))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
			return echo.NewHTTPError(http.StatusRequestEntityTooLarge, fmt.Sprintf("a body has at most %d bytes", MaxBody))
		}
		if err == nil {
			body, err = plainJSON(body)
		}
		if err == nil && request.Method == http.MethodDelete && string(body) != "{}" && c.Path() != keySlotPath { // a secret has no place in a URL
			err = errors.New("DELETE takes its options in the query, not in a body")
		}
		if err != nil {
			return echo.NewHTTPError(http.StatusBadRequest, err.Error())
		}
		c.Set(bodyKey, body)
		request.Body, request.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
		request.Header.Set(echo.HeaderContentType, echo.MIMEApplicationJSON)
		return next(c)
	}
}

// plainJSON returns a JSON object in UTF-8. It follows a byte-order mark, as Windows tools write
// one, and takes no body, or null, for an empty object.
func plainJSON(body []byte) ([]byte, error) {
	body, _, err := transform.Bytes(unicode.BOMOverride(encoding.UTF8Validator), body)
	if err != nil || bytes.IndexByte(body, 0) >= 0 {
		return nil, errors.New("the body is neither UTF-8, nor UTF-16 with a byte-order mark")
	}
	if body = bytes.TrimSpace(body); len(body) == 0 || string(body) == "null" {
		return []byte("{}"), nil
	}
	if body[0] != '{' {
		return nil, errors.New(`the body must be a JSON object, such as {"name": "db"}`)
	}
	if fault, broken := errors.AsType[*json.SyntaxError](json.Unmarshal(body, new(json.RawMessage))); broken {
		return nil, fmt.Errorf("the body is not JSON, at byte %d: %s", fault.Offset, quotedInput.ReplaceAllString(fault.Error(), ""))
	}
	return tidy(body, maxNesting)
}

// quotedInput is the part of a syntax error that repeats the body, which may be a secret with a stray quote in it.
var quotedInput = regexp.MustCompile(` '(?:\\.|[^'])+'| in literal .*`)

var wholeWithPoint = regexp.MustCompile(`^(-?\d+)\.0+$`)

// tidy makes 24 of 24.0, which encoders that know only floating point write. It refuses a field
// that is given twice, which Go's decoder would settle silently by taking the last.
func tidy(value json.RawMessage, levels int) (json.RawMessage, error) {
	isObject := value[0] == '{'
	if levels == 0 || !isObject && value[0] != '[' {
		return wholeWithPoint.ReplaceAll(value, []byte("$1")), nil
	}
	decoder, seen := json.NewDecoder(bytes.NewReader(value)), map[string]bool{}
	fields, items := map[string]json.RawMessage{}, []json.RawMessage{}
	_, _ = decoder.Token() // the whole is known to be JSON
	for decoder.More() {
		var name string
		if isObject {
			key, _ := decoder.Token()
			name = fmt.Sprint(key)
			if seen[strings.ToLower(name)] {
				return nil, fmt.Errorf("the field %.80q is given twice", strings.ToLower(name))
			}
			seen[strings.ToLower(name)] = true
		}
		var inner json.RawMessage
		err := decoder.Decode(&inner)
		if err == nil {
			inner, err = tidy(inner, levels-1)
		}
		if err != nil {
			return nil, err
		}
		fields[name], items = inner, append(items, inner)
	}
	if isObject {
		return json.Marshal(fields)
	}
	return json.Marshal(items)
}

// A sizeField is bytes as a number, or text such as "10GiB". It is parsed after decoding, so that
// an error can name the field.
type sizeField string

func (sizeField) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Description: "Bytes, as a number or with a unit. K, M, G, T, P and KiB to PiB are powers of 1024; kB to PB are powers of 1000.",
		OneOf:       []*huma.Schema{{Type: huma.TypeNumber}, {Type: huma.TypeString}},
		Examples:    []any{"10GiB", 10 << 30},
	}
}

func (f *sizeField) UnmarshalJSON(text []byte) error {
	if text[0] == '"' {
		return json.Unmarshal(text, (*string)(f))
	}
	*f = sizeField(text)
	// Encoders that know only floating point write 1e+10.
	if number, err := strconv.ParseFloat(string(text), 64); err == nil && number == math.Trunc(number) {
		*f = sizeField(strconv.FormatFloat(number, 'f', 0, 64))
	}
	return nil
}

func (f *sizeField) bytes() (*int64, error) { return f.bytesOf("size") }

func (f *sizeField) bytesOf(field string) (*int64, error) {
	if f == nil {
		return nil, nil
	}
	n, err := size.Parse(string(*f))
	if err != nil {
		return nil, &refusal.Error{Cause: refusal.Invalid, Field: field, Message: err.Error()}
	}
	return &n, nil
}
