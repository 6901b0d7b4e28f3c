package released

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

var (
	newRelease = flag.String("release", "", "the folder of testdata that TestRecord makes")
	newProgram = flag.String("program", "", "the absolute path of that release's program")
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// presentProgram is this tree's.
var presentProgram string

// TestMain builds the program with Go's defaults, and so from the packages that the other tests have had
// compiled. The flags of harness.Binary would compile them all again, which `make check` has no time for.
func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "basalt-released")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	presentProgram = filepath.Join(dir, "basalt")
	if _, err := harness.Run(context.Background(), "go", "build", "-ldflags=-s", "-o", presentProgram, "../../appliance/basalt"); err != nil {
		panic(err)
	}
	m.Run()
}

// A release is its folder of testdata.
type release string

func eachRelease(t *testing.T, test func(*testing.T, release)) {
	folders, err := os.ReadDir("testdata")
	if must(t, err); len(folders) == 0 {
		t.Fatal("testdata has no release")
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) { test(t, release(filepath.Join("testdata", folder.Name()))) })
	}
}

func (r release) read(t *testing.T, name string) string {
	content, err := os.ReadFile(filepath.Join(string(r), name))
	must(t, err)
	return string(content)
}

func (r release) write(t *testing.T, name, content string) {
	must(t, os.WriteFile(filepath.Join(string(r), name), []byte(content), 0o644))
}

func expectKept(t *testing.T, released, present facts) {
	t.Helper()
	if len(released) == 0 {
		t.Fatal("nothing is recorded of the release")
	}
	for _, found := range breaks(released, present) {
		t.Error(found)
	}
}

func expectEveryReleaseKept(t *testing.T, file string, present facts) {
	eachRelease(t, func(t *testing.T, r release) { expectKept(t, parseFacts(r.read(t, file)), present) })
}

func TestRoutesAndFieldsAreKept(t *testing.T) {
	t.Parallel()
	present := routeFacts(t, serve(t, presentProgram).document())
	eachRelease(t, func(t *testing.T, r release) { expectKept(t, routeFacts(t, r.read(t, "openapi.json")), present) })
}

func TestMetricsAreKept(t *testing.T) {
	t.Parallel()
	expectEveryReleaseKept(t, "metrics.txt", metricsOf(t, presentProgram))
}

func TestCommandsAndFlagsAreKept(t *testing.T) {
	t.Parallel()
	expectEveryReleaseKept(t, "commands.txt", commandsOf(t, presentProgram))
}

func TestRecordsAreWrittenAsTheyWere(t *testing.T) {
	t.Parallel()
	expectEveryReleaseKept(t, "catalog.txt", recordsOf(t, presentProgram))
}

func TestRecordsAreReadAsTheyWere(t *testing.T) {
	t.Parallel()
	eachRelease(t, func(t *testing.T, r release) {
		answers := answersOf(t, presentProgram, r.read(t, "drives.zst"), r.read(t, "token.txt"))
		expectKept(t, parseFacts(r.read(t, "answers.txt")), answers)
	})
}

func TestRecord(t *testing.T) {
	if *newRelease == "" && *newProgram == "" {
		t.Skip("only a new release needs this: -args -release NAME -program PATH")
	}
	if *newRelease == "" || !filepath.IsAbs(*newProgram) {
		t.Fatal("give both -release NAME and -program with an absolute path")
	}
	drives, token := leaveDrives(t, *newProgram)
	files := map[string]string{
		"openapi.json": serve(t, *newProgram).document(),
		"metrics.txt":  metricsOf(t, *newProgram).String(),
		"commands.txt": commandsOf(t, *newProgram).String(),
		"catalog.txt":  recordsOf(t, *newProgram).String(),
		"drives.zst":   drives,
		"token.txt":    token,
		"answers.txt":  answersOf(t, *newProgram, drives, token).String(),
	}
	r := release(filepath.Join("testdata", *newRelease))
	must(t, os.Mkdir(string(r), 0o755)) // fails for a release that is recorded already
	for name, content := range files {
		r.write(t, name, content)
	}
}
