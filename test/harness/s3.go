package harness

import (
	"context"
	"crypto/rand"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// An S3 is versitygw on loopback, with one empty bucket whose objects are the files under Dir.
type S3 struct {
	Endpoint, Bucket, AccessKey, SecretKey string
	Dir                                    string
}

// ServeS3 runs it until the test ends.
func ServeS3(tb testing.TB) S3 {
	root, _ := Root() // the path is then not found
	program := filepath.Join(root, "build/versitygw/versitygw")
	Require(tb, program)
	top := tb.TempDir()
	s := S3{Bucket: "backups", AccessKey: "basalt", SecretKey: rand.Text(), Dir: filepath.Join(top, "backups")}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	address := free.Addr().String()
	free.Close()
	command := exec.CommandContext(tb.Context(), program, "--access", s.AccessKey, "--secret", s.SecretKey, "--port", address, "--quiet", "posix", top)
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err = os.Mkdir(s.Dir, 0o755); err == nil {
		err = command.Start()
	}
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = command.Wait() }) // the end of the test's context has killed it
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	defer cancel()
	if err := Eventually(ctx, func() error {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
		}
		return err
	}); err != nil {
		tb.Fatal("versitygw did not start:", err)
	}
	s.Endpoint = "http://" + address
	return s
}
