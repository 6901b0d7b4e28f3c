package harness

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/mgmt/local"
)

// patience is how long a server may take to start or stop on a busy machine.
const patience = 2 * time.Minute

// A Server is a `basalt serve` on loopback ports of its own.
type Server struct {
	Client
	Dir string
	// Program is what the next start runs. If it is empty, that is this tree's Binary.
	Program string
	// Group is the id of the group in which the next start runs, which takes root. If it is 0, that is the caller's.
	Group uint32

	args    []string
	process *os.Process
	ended   chan struct{}
	result  error // set before ended is closed
}

// Start runs `basalt serve --dir dir` with further arguments, and waits until it answers. The
// caller must Stop or Kill it; ctx bounds only the wait.
func Start(ctx context.Context, dir string, args ...string) (*Server, error) {
	return StartProgram(ctx, "", dir, args...)
}

// StartProgram is Start with another release's program.
func StartProgram(ctx context.Context, program, dir string, args ...string) (*Server, error) {
	s := &Server{Dir: dir, Program: program, args: args, Client: Client{URL: "http://127.0.0.1:0", Portal: "127.0.0.1:0", NVMePortal: "127.0.0.1:0", Token: rand.Text()}}
	if err := s.Restart(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// Serve is StartProgram for a test. The server is killed when the test ends, and its log is shown if that has failed.
func Serve(tb testing.TB, program, dir string, args ...string) *Server {
	tb.Helper()
	s, err := StartProgram(tb.Context(), program, dir, args...)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if s.Kill(); tb.Failed() {
			tb.Logf("the server's log:\n%s", s.Log())
		}
	})
	return s
}

// Restart starts a server that has ended, on the same ports, so that its Disks stay valid.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.launch(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	go func(ended <-chan struct{}) {
		select {
		case <-ended:
			cancel()
		case <-ctx.Done():
		}
	}(s.ended)
	var endpoint local.Endpoint
	err := Eventually(ctx, func() (err error) {
		endpoint, err = local.Find(s.Dir)
		return err
	})
	if err == nil {
		s.URL, s.Portal, s.NVMePortal = endpoint.URL, endpoint.ISCSI, endpoint.NVMe
		err = s.AwaitReady(ctx)
	}
	if err != nil {
		s.Kill()
		return fmt.Errorf("basalt serve did not start: %w\n%s", err, s.Log())
	}
	return nil
}

func (s *Server) launch() error {
	program := s.Program
	if program == "" {
		var err error
		if program, err = Binary(); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return err
	}
	log, err := os.OpenFile(s.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	_, address, _ := strings.Cut(s.URL, "://")
	command := exec.Command(program, append([]string{"serve", "--dir", s.Dir, "--http", address, "--iscsi", s.Portal, "--nvme", s.NVMePortal}, s.args...)...)
	// A cache of its own hides the server from the user's `basalt` commands.
	cache, err := filepath.Abs(filepath.Join(s.Dir, "cache"))
	if err != nil {
		return err
	}
	command.Env = append(os.Environ(), "BASALT_TOKEN="+s.Token, "XDG_CACHE_HOME="+cache)
	command.Stdout, command.Stderr = log, log
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if s.Group != 0 {
		command.SysProcAttr.Credential = &syscall.Credential{Uid: uint32(os.Getuid()), Gid: s.Group}
	}
	if err := command.Start(); err != nil {
		return err
	}
	s.process, s.ended = command.Process, make(chan struct{})
	go func() {
		s.result = command.Wait()
		close(s.ended)
	}()
	return nil
}

// PID returns the id of the server's process.
func (s *Server) PID() int { return s.process.Pid }

// Stop sends SIGTERM, and fails unless the server then exits cleanly.
func (s *Server) Stop() error {
	err := s.process.Signal(syscall.SIGTERM)
	select {
	case <-s.ended:
	case <-time.After(patience):
		_ = s.process.Signal(syscall.SIGQUIT) // puts its stacks in the log
		<-s.ended
	}
	if err := errors.Join(err, s.result); err != nil {
		return fmt.Errorf("stopping basalt serve: %w\n%s", err, s.Log())
	}
	return nil
}

// Kill is kill -9. It does nothing to a server that has ended.
func (s *Server) Kill() {
	_ = s.process.Kill()
	<-s.ended
}

// Check runs `basalt check` on a server that has ended.
func (s *Server) Check(ctx context.Context) error {
	binary, err := Binary()
	if err == nil {
		_, err = Run(ctx, binary, "check", "--dir", s.Dir)
	}
	return err
}

// DrivePath returns the path of one of the drive files that the server made.
func (s *Server) DrivePath(n int) string { return filepath.Join(s.Dir, fmt.Sprintf("drive%d.img", n)) }

// Log returns what the server has printed, over all its starts.
func (s *Server) Log() string {
	text, _ := os.ReadFile(s.logPath())
	return string(text)
}

func (s *Server) logPath() string { return filepath.Join(s.Dir, "serve.log") }
