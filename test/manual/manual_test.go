// Package manual holds the README and docs/ to the program: their commands run, their links lead
// somewhere, and troubleshooting covers all that the API can report.
package manual

import (
	"io/fs"
	"os"
	"slices"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

const top = "../.."

// notSource are the folders at the top of the tree that Git and the make targets fill.
var notSource = []string{".git", "basalt-data", "basalt-qemu", "bin", "build", "dist"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sourceFiles lists the tree's files, by their paths from its top.
func sourceFiles(t *testing.T) (paths []string) {
	must(t, fs.WalkDir(os.DirFS(top), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case slices.Contains(notSource, path):
			if entry.IsDir() {
				return fs.SkipDir
			}
		case entry.Type().IsRegular():
			paths = append(paths, path)
		}
		return nil
	}))
	return paths
}

func readPage(t *testing.T, path string) []harness.Section {
	sections, err := harness.ReadPage(path)
	must(t, err)
	return sections
}
