// Package harness drives Basalt from outside, as its users do: the built program, REST and QEMU's
// tools. It returns errors rather than failing a test, so that benchmarks can use it too.
package harness

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// GoTreeImageSize is the size of the file that MakeGoTreeImage writes.
const GoTreeImageSize = 400 << 20

// Root returns the top of the source tree.
var Root = sync.OnceValues(func() (string, error) {
	module, err := Run(context.Background(), "go", "env", "GOMOD")
	return filepath.Dir(strings.TrimSpace(module)), err
})

// Binary builds bin/basalt, once in a process, and returns its path.
var Binary = sync.OnceValues(func() (string, error) {
	root, err := Root()
	if err != nil {
		return "", err
	}
	path := filepath.Join(root, "bin", "basalt")
	build := exec.Command("go", "build", "-trimpath", "-o", path, "./appliance/basalt")
	build.Dir, build.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building basalt: %w\n%s", err, output)
	}
	return path, nil
})

// Run runs a tool to its end and returns all that it printed. So does the error, if it fails.
func Run(ctx context.Context, tool string, args ...string) (string, error) {
	output, err := exec.CommandContext(ctx, locate(tool), args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", tool, strings.Join(args, " "), err, output)
	}
	return string(output), err
}

// locate also looks where Debian keeps mke2fs, outside an ordinary user's path.
func locate(tool string) string {
	for _, name := range []string{tool, "/usr/sbin/" + tool, "/sbin/" + tool} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return tool
}

// Require skips a test if a tool is not installed. Under CI it fails the test instead.
func Require(tb testing.TB, tools ...string) {
	tb.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(locate(tool)); err != nil {
			if os.Getenv("CI") == "true" {
				tb.Fatal(err)
			}
			tb.Skip(err)
		}
	}
}

// Release1 returns the path of a file that `make build/release-1` makes of the last release that
// wrote format 1. Without it the test is skipped, or under CI fails.
func Release1(tb testing.TB, name string) string {
	tb.Helper()
	root, err := Root()
	if err != nil {
		tb.Fatal(err)
	}
	dir := filepath.Join(root, "build", "release-1")
	Require(tb, filepath.Join(dir, "basalt"))
	return filepath.Join(dir, name)
}

// MakeGoTreeImage writes an ext4 filesystem that holds the installed Go tree. It needs mke2fs.
func MakeGoTreeImage(ctx context.Context, path string) error {
	goroot, err := Run(ctx, "go", "env", "GOROOT")
	if err != nil {
		return err
	}
	tree, err := filepath.EvalSymlinks(strings.TrimSpace(goroot))
	if err != nil {
		return err
	}
	_, err = Run(ctx, "mke2fs", "-q", "-t", "ext4", "-b", "4096", "-O", "^has_journal", "-d", tree,
		path, fmt.Sprintf("%dM", GoTreeImageSize>>20))
	return err
}
