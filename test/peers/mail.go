package peers

import (
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

// The only account of a MailServer.
const MailUser, MailPassword = "array", "the mailbox's s3cr3t"

// Debian's modules are for Debian's interpreter.
const python = "/usr/bin/python3"

//go:embed smtpd.py
var smtpd string

// A Letter is one that a MailServer has taken. From and To are the envelope's.
type Letter struct {
	From          string
	To            []string
	Encrypted     bool
	Mechanism     string // by which the client signed in
	Headers       []string
	Subject, Body string
}

// A MailServer is aiosmtpd. It has a mailbox for everyone but nobody@.
type MailServer struct {
	Inbox[Letter]
	// StartTLS insists on that and on a password. So does LoginOnly, which lacks the mechanism PLAIN.
	StartTLS, LoginOnly string
	// Plain would take a password in the clear.
	ImplicitTLS, Plain string
	dir                string
}

// StartMailServer runs one until the test ends.
func StartMailServer(tb testing.TB, c Certificate) *MailServer {
	harness.Require(tb, python, unpacked(tb, "aiosmtpd/usr/bin/aiosmtpd"))
	dir := tb.TempDir()
	command := exec.Command(python, "-B", "-c", smtpd, dir, c.file, c.keyFile, MailUser, MailPassword)
	command.Env = append(os.Environ(), "PYTHONPATH="+unpacked(tb, "aiosmtpd/usr/lib/python3/dist-packages"))
	launch(tb, command)
	at := func(name string) string { return addressIn(tb, filepath.Join(dir, name)) }
	return &MailServer{Inbox[Letter]{tb, filepath.Join(dir, "inbox")}, at("starttls"), at("login"), at("tls"), at("plain"), dir}
}

// SetBusy has it turn letters away for now, or take them again.
func (s *MailServer) SetBusy(busy bool) {
	if path := filepath.Join(s.dir, "busy"); busy {
		must(s.tb, os.WriteFile(path, nil, 0o600))
	} else {
		must(s.tb, os.Remove(path))
	}
}
