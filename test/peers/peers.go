// Package peers runs real mail and syslog servers on loopback, and a TPM, from where the Makefile has unpacked them.
package peers

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

const patience = time.Minute

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func unpacked(tb testing.TB, path string) string {
	root, err := harness.Root()
	must(tb, err)
	return filepath.Join(root, "build", path)
}

// launch runs a server until the test ends, and shows what it printed if that has failed.
func launch(tb testing.TB, command *exec.Cmd) {
	var log bytes.Buffer
	command.Stdout, command.Stderr, command.SysProcAttr = &log, &log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(tb, command.Start())
	tb.Cleanup(func() {
		_ = command.Process.Kill()
		if _ = command.Wait(); tb.Failed() {
			tb.Logf("%s printed:\n%s", command.Path, &log)
		}
	})
}

func eventually(tb testing.TB, try func() error) {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	defer cancel()
	must(tb, harness.Eventually(ctx, try))
}

// addressIn waits for a server to write its port in a file.
func addressIn(tb testing.TB, path string) string {
	tb.Helper()
	var port int
	eventually(tb, func() error {
		text, _ := os.ReadFile(path) // there is then no number in it
		_, err := fmt.Sscan(string(text), &port)
		return err
	})
	return fmt.Sprint("127.0.0.1:", port)
}

// An Inbox is a file in which a server puts a line of JSON for each message that it has taken.
type Inbox[T any] struct {
	tb   testing.TB
	path string
}

// All returns the messages so far.
func (in Inbox[T]) All() (all []T) {
	in.tb.Helper()
	text, _ := os.ReadFile(in.path) // it comes with the first
	for line := range bytes.Lines(text[:bytes.LastIndexByte(text, '\n')+1]) {
		var message T
		must(in.tb, json.Unmarshal(line, &message))
		all = append(all, message)
	}
	return all
}

// Await returns the first message that has all the words.
func (in Inbox[T]) Await(words ...string) (found T) {
	in.tb.Helper()
	eventually(in.tb, func() error {
		all := in.All()
	next:
		for _, found = range all {
			for _, word := range words {
				if !strings.Contains(fmt.Sprintf("%+v", found), word) {
					continue next
				}
			}
			return nil
		}
		return fmt.Errorf("no message has %q: %+v", words, all)
	})
	return found
}
