package manual

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const troubleshooting = "docs/troubleshooting.md"

// stateHeadings says where the page explains the states of each of the API's schemas. A schema with
// no heading has states that call for nothing from an administrator.
var stateHeadings = map[string]string{
	"Array":          "Array states",
	"Drive":          "Drive states",
	"Memcache":       "Cache states",
	"Job":            "Job states",
	"FirmwareStatus": "Firmware states",
	"Cell":           "", // of a scheduler's matrix
	"NewArray":       "", // it has an Array's
	"EncryptionJob":  "", // it has a Job's
}

var firstCell = regexp.MustCompile("(?m)^\\| `(\\w+)` \\|")

type schema struct {
	Properties map[string]struct{ Enum []string }
}

func apiSchemas(t *testing.T) map[string]schema {
	array, err := harness.Start(t.Context(), t.TempDir(), "--drive-size", "256MiB")
	must(t, err)
	defer array.Kill()
	var document struct {
		Components struct{ Schemas map[string]schema }
	}
	must(t, array.Do(t.Context(), http.MethodGet, "/openapi.json", nil, &document))
	return document.Components.Schemas
}

// explained returns, for each main heading, the names that have a subheading or a row of a table under it.
func explained(t *testing.T) map[string][]string {
	names, main := map[string][]string{}, ""
	for _, section := range readPage(t, troubleshooting) {
		if section.Level <= 2 {
			main = section.Heading
		} else {
			names[main] = append(names[main], strings.Trim(section.Heading, "`"))
		}
		for _, cell := range firstCell.FindAllStringSubmatch(section.Prose, -1) {
			names[main] = append(names[main], cell[1])
		}
	}
	return names
}

func TestTroubleshootingCoversEveryAlertAndState(t *testing.T) {
	schemas, onPage := apiSchemas(t), explained(t)
	inAPI := map[string][]string{"Alerts": schemas["Alert"].Properties["kind"].Enum}
	for name, heading := range stateHeadings {
		if heading != "" {
			inAPI[heading] = schemas[name].Properties["state"].Enum
		}
	}
	for name, s := range schemas {
		if _, known := stateHeadings[name]; !known && s.Properties["state"].Enum != nil {
			t.Errorf("the API's %s has states: explain them in %s, and add their heading to stateHeadings", name, troubleshooting)
		}
	}
	for heading, names := range inAPI {
		for _, name := range names {
			if !slices.Contains(onPage[heading], name) {
				t.Errorf("%s lacks %s under %q", troubleshooting, name, heading)
			}
		}
		for _, name := range onPage[heading] {
			if !slices.Contains(names, name) {
				t.Errorf("%s has %s under %q, and the API does not", troubleshooting, name, heading)
			}
		}
	}
}
