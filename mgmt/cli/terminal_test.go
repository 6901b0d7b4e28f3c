package cli

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alecthomas/kong"
	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/mgmt/auth"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// atTerminal seats a session at a pseudo-terminal, and returns the user's side of it.
func atTerminal(t *testing.T, s *Session) *os.File {
	user, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	must(t, unix.IoctlSetPointerInt(int(user.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(user.Fd()), unix.TIOCGPTN)
	must(t, err)
	s.in, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	s.aside = s.in
	t.Cleanup(func() { user.Close(); s.in.Close() })
	return user
}

// newArray answers every request alike, and counts those that would change something.
func newArray(t *testing.T, answer func() string) (_ Options, changes *atomic.Int64) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	changes = &atomic.Int64{}
	array := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			changes.Add(1)
		}
		fmt.Fprint(w, answer())
	}))
	t.Cleanup(array.Close)
	return Options{URL: array.URL, Token: "t", Fingerprint: auth.Fingerprint(array.Certificate().Raw)}, changes
}

func parser(t *testing.T) *kong.Kong {
	return kong.Must(&struct {
		Commands
		Options
	}{}, kong.Exit(func(int) { t.Fatal("exit") }))
}

func TestNothingIsDestroyedUnasked(t *testing.T) {
	options, changes := newArray(t, func() string { return `{"keep": 5}` })
	t.Setenv("BASALT_PASSPHRASE", "a long passphrase")
	nobody, open, err := os.Pipe() // which never ends, as under some CI systems
	must(t, err)
	defer nobody.Close()
	defer open.Close()
	for _, line := range []string{
		"volume delete v", "volume delete v --purge", "volume purge v", "volume restore v@s", "volume reservation v --clear", "snapshot delete v@s",
		"host delete h", "host-group delete g", "cache delete c", "schedule delete s", "schedule set s --keep 1", "webhook delete w", "user delete u",
		"mail delete m", "syslog delete s", "array encrypt", "array erase id", "key remove 1",
		"token revoke t", "certificate reset", "drive remove d", "drive replace d e", "drive add d --overwrite", "array format a b c --overwrite",
	} {
		for typed, want := range map[string]int64{"no terminal": 0, "--yes": 1, "\n": 0, "no\n": 0, "\x04": 0, " Y\n": 1} {
			command, err := parser(t).Parse(strings.Fields(line))
			must(t, err)
			options.Yes = typed == "--yes"
			s := NewSession(t.Context(), options, io.Discard)
			if s.in = nobody; typed != "no terminal" && !options.Yes {
				fmt.Fprint(atTerminal(t, s), typed)
			}
			if err := command.Run(s); changes.Swap(0) != want || (err == nil) != (want == 1) {
				t.Errorf("%s, answered %q: %v", line, typed, err)
			}
		}
	}
}

func TestAnInterruptEndsAQuestion(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	s := NewSession(ctx, Options{}, io.Discard)
	atTerminal(t, s)
	if interrupt(); s.confirm("Really?") == nil {
		t.Fatal("it was taken for a yes")
	}
}

func TestLoginPinsOnlyWhatAPersonAccepts(t *testing.T) {
	options, _ := newArray(t, func() string { return `{"kind": "token", "name": "ci"}` })
	unverified, later := Options{URL: options.URL, Token: "t", Yes: true}, Options{URL: options.URL}
	if err := (login{}).Run(NewSession(t.Context(), unverified, io.Discard)); err == nil {
		t.Fatal("--yes trusted a certificate")
	}
	s := NewSession(t.Context(), unverified, io.Discard)
	fmt.Fprintln(atTerminal(t, s), "y")
	must(t, login{}.Run(s))
	must(t, whoami{}.Run(NewSession(t.Context(), later, io.Discard)))
	must(t, logout{}.Run(NewSession(t.Context(), later, io.Discard)))
	if err := (whoami{}).Run(NewSession(t.Context(), later, io.Discard)); err == nil {
		t.Fatal("the pin outlived the logout")
	}
}

func TestAJobHasABar(t *testing.T) {
	var polls atomic.Int64
	options, _ := newArray(t, func() string {
		return []string{`{"state": "done"}`, `{"state": "running", "kind": "scrub", "progress": 0.5}`}[polls.Add(1)%2]
	})
	var out strings.Builder
	s := NewSession(t.Context(), options, &out)
	user, shown := atTerminal(t, s), make([]byte, 200)
	must(t, arrayScrub{}.Run(s))
	_, err := io.ReadAtLeast(user, shown, len(clearLine+"scrub "+bar(0)))
	if must(t, err); !strings.Contains(string(shown), "scrub [###############---") || strings.Contains(out.String(), "#") {
		t.Fatalf("the terminal shows %q, and the output is %q", shown, out.String())
	}
}

func TestCompletion(t *testing.T) {
	options, _ := newArray(t, func() string { return `{"items": [{"name": "db"}, {"name": "web"}]}` })
	for line, want := range map[string]string{
		"basalt vol": "volume", "basalt --json volumes und": "undelete", "basalt volume show ": "db web", "basalt volume create ": "",
		"basalt volume attach db --ho": "--host", "basalt volume attach db --host w": "web", "basalt volume show db ": "",
		"basalt user create x --role r": "read-only", "basalt array history --span 2": "24h",
	} {
		if got := NewSession(t.Context(), options, io.Discard).complete(parser(t).Model.Node, line); !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("%q completes to %v", line, got)
		}
	}
}
