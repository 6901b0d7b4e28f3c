package api

import (
	"net/http"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

func TestAValidatorAcceptsTheOpenAPIDocument(t *testing.T) {
	text := newClient(t).send(http.MethodGet, documentPath, "").Body.Bytes()
	document, err := openapi3.NewLoader().LoadFromData(text) // which follows no reference out of the document
	if err != nil {
		t.Fatal(err)
	}
	if err := document.Validate(t.Context()); err != nil || document.Paths.Find(Prefix+"/machine/reboot") == nil {
		t.Fatalf("of %d paths: %v", document.Paths.Len(), err)
	}
}
