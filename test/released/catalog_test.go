package released

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/golden"
	"github.com/basalt-storage/basalt/test/harness"
)

// withEngine stops the server and opens its drives, since no command shows the catalog.
func (a *array) withEngine(use func(*engine.Engine)) {
	must(a.t, a.Stop())
	var drives []drive.Drive
	for _, path := range a.drivePaths() {
		d, err := drive.Open(path)
		must(a.t, err)
		defer d.Close()
		drives = append(drives, d)
	}
	e, err := engine.Open(drives, engine.Options{Memory: 256 << 20, Log: slog.New(slog.DiscardHandler)})
	must(a.t, err)
	use(e)
	must(a.t, e.Close())
}

// recordsOf returns the shape of what a program writes in its catalog.
func recordsOf(t *testing.T, program string) facts {
	a := serve(t, program)
	a.furnish()
	var catalog strings.Builder
	a.withEngine(func(e *engine.Engine) {
		for key, value := range e.Scan("") {
			fmt.Fprintf(&catalog, "%s %s\n", key, value)
		}
	})
	return recordFacts(t, catalog.String())
}

var hexNumber = regexp.MustCompile(`[0-9a-f]{4,}`)

// recordFacts takes a key and its value on each line.
func recordFacts(t *testing.T, catalog string) facts {
	f := facts{}
	for line := range strings.Lines(catalog) {
		key, value, _ := strings.Cut(line, " ")
		kind, name, _ := strings.Cut(key, "/")
		f.add(kind, "is named like %s", hexNumber.ReplaceAllStringFunc(name, func(digits string) string { return fmt.Sprintf("<%d hex digits>", len(digits)) }))
		var envelope harness.Object
		must(t, json.Unmarshal([]byte(value), &envelope))
		f.add(kind, "has version %v", envelope["v"])
		f.addShape(kind, envelope["r"])
	}
	return f
}

func (f facts) addShape(subject string, value any) {
	switch value := value.(type) {
	case harness.Object:
		for name, field := range value {
			f.addShape(subject+"."+name, field)
		}
	case []any:
		for _, item := range value {
			f.addShape(subject+"[]", item)
		}
	case string:
		f.add(subject, "is a string")
	case float64:
		f.add(subject, "is a number")
	case bool:
		f.add(subject, "is a boolean")
	}
}

// leaveDrives returns the packed drives of a furnished array, and a token of it.
func leaveDrives(t *testing.T, program string) (drives, token string) {
	a := serve(t, program)
	token = a.furnish()
	a.do("POST /schedules", `{"name": "often", "volumes": ["shared"], "every": "1m", "keep": 3}`)
	a.await("/schedules/often", "last_at")
	a.do("PATCH /schedules/often", `{"paused": true}`)
	must(t, a.Stop())
	packed, err := golden.Pack(a.drivePaths())
	must(t, err)
	return string(packed), token
}

// questions leave out the deleted volumes, which are purged a day after they were recorded.
var questions = []string{
	"/settings", "/volumes", "/volumes/main/snapshots", "/volumes/shared/snapshots", "/volumes/main/reservation",
	"/hosts", "/host-groups", "/caches", "/schedules", "/webhooks", "/users", "/tokens", "/audit", "/whoami",
}

// unrecorded fields tell of the running program, and not of its catalog.
var unrecorded = []string{"traffic", "portal", "portals", "state", "error", "memory_bytes", "used_bytes", "unique_bytes", "shared_bytes", "snapshot_bytes"}

// answersOf returns what a program says about the objects on some packed drives.
func answersOf(t *testing.T, program, drives, token string) facts {
	paths, err := golden.UnpackFrom(strings.NewReader(drives), t.TempDir())
	must(t, err)
	var args []string
	for _, path := range paths {
		args = append(args, "--drive", path)
	}
	a, f := start(t, program, args...), facts{}
	a.Token = token
	for _, path := range questions {
		f.addValues(path+" ", a.do("GET "+path, ""))
	}
	f.addValues("/array .last_scrub", a.do("GET /array", "")["last_scrub"])
	// These depend on records that no answer shows: the passwords, the last namespace, and the LUNs that a host has had.
	a.useCache()
	a.do("POST /login", `{"name": "ann", "password": "`+password+`"}`)
	a.do("POST /hosts", `{"name": "returned", "iqns": ["iqn.2026-01.test.basalt:leaver"]}`)
	for _, host := range []string{"guarded", "returned", "modern"} {
		a.do("POST /volumes", `{"name": "for-`+host+`", "size": 1048576}`)
		f.addValues("attaching to "+host+" ", a.do("POST /volumes/for-"+host+"/attachments", `{"host": "`+host+`"}`))
	}
	return f
}

func (f facts) addValues(subject string, value any) {
	switch value := value.(type) {
	case harness.Object:
		for name, field := range value {
			if !slices.Contains(unrecorded, name) {
				f.addValues(subject+"."+name, field)
			}
		}
	case []any:
		f.add(subject, "has %d items", len(value))
		for n, item := range value {
			f.addValues(fmt.Sprintf("%s[%d]", subject, n), item)
		}
	default:
		text, _ := json.Marshal(value) // it came from JSON
		f.add(subject, "is %s", text)
	}
}

// Files have no model or serial number, so no program writes this record for them.
func TestNameplatesAreReadAsRelease1WroteThem(t *testing.T) {
	t.Parallel()
	a := serve(t, presentProgram)
	id := a.do("GET /drives", "")["items"].([]any)[0].(harness.Object)["id"].(string)
	a.withEngine(func(e *engine.Engine) {
		must(t, e.Update(func(txn *engine.Txn) error {
			txn.Put("nameplates/array", []byte(`{"v":1,"r":{"`+id+`":{"model":"PM9A3","serial":"S64"}}}`))
			return nil
		}))
	})
	must(t, a.Restart(a.ctx))
	if d := a.do("GET /drives/"+id, ""); d["model"] != "PM9A3" || d["serial"] != "S64" {
		t.Errorf("the drive is %v", d)
	}
}

func TestTheComparisonOfRecords(t *testing.T) {
	const catalog = `pool/00000000002a {"v":1,"r":{"size":7,"disks":[{"thin":true}]}}`
	expectBreaks(t, catalog, recordFacts, []change{
		{"a kind goes", "pool/", "pools/", "pool: is named like"},
		{"a key changes", "00000000002a", "002a", "is named like <12 hex digits>"},
		{"the version rises", `"v":1`, `"v":2`, "has version 1"},
		{"a field goes", "thin", "sparse", "pool.disks[].thin: is a boolean"},
		{"a type changes", "7", `"7"`, "pool.size: is a number"},

		{"an id changes", "2a", "2b", ""},
		{"a field is added", `"size"`, `"age":1,"size"`, ""},
	})
}
