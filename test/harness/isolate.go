package harness

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const insideVariable = "BASALT_TEST_IN_NAMESPACE"

// Isolate runs a test again in namespaces of its own, where there is no network but what it makes.
// It reports whether this is that second run. If not, the test has nothing more to do.
func Isolate(t *testing.T) (inside bool) {
	if os.Getenv(insideVariable) != "" && os.Getpid() == 1 {
		return true
	}
	t.Parallel()
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.timeout=3m", "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), insideVariable+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWUTS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := again.CombinedOutput()
	if errors.Is(err, unix.EPERM) && os.Getenv("CI") == "" {
		t.Skip("user namespaces are not allowed here")
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}
