// Package console is what the screen and the serial port show, and the little that can be done there.
//
// It asks for no password. Whoever is at the console can also take the drives away, and it is how
// an owner who is locked out gets back in. There is no shell behind it.
package console

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/controller/shell"
)

const (
	// bannerInterval is also the most often that noise on a serial line can bring the banner back.
	bannerInterval = time.Second
	// answerPatience ends a dialogue that someone has walked away from.
	answerPatience = 2 * time.Minute
)

var errAbandoned = errors.New("nothing was done")

// A Console acts on one machine and its array.
type Console struct {
	Machine *machine.Machine
	Status  func() Status
	// SetAdministrator makes a user an administrator with this password, whether or not there is such a user.
	SetAdministrator func(name, password string) error
	// LiftPurgeDelay says what it has done, and records that itself.
	LiftPurgeDelay func() (outcome string, err error)
	// Unlock takes a passphrase or the recovery key, and records the attempt itself.
	Unlock func(passphrase string) error
	// Audit records a change, under the id of the REST operation that is most like it.
	Audit func(action, object string, err error)
}

// Run attends every terminal until stop ends.
func (c *Console) Run(stop context.Context, terminals Terminals) {
	var sessions sync.WaitGroup
	for _, t := range terminals {
		t.echo(true) // a controller may have died in the middle of a password
		s := &session{Console: c, stop: stop.Done(), out: t, typed: t.lines(stop.Done()), echo: t.echo}
		sessions.Go(s.run)
	}
	<-stop.Done()
	sessions.Wait()
}

// A session is one terminal's.
type session struct {
	*Console
	stop  <-chan struct{}
	out   io.Writer
	typed <-chan string
	echo  func(on bool)
	err   error // ends the dialogue in hand
}

// run prints the banner whenever it changes, and after anything is typed.
func (s *session) run() {
	for shown := ""; ; {
		if text := s.banner(); text != shown {
			fmt.Fprint(s.out, text)
			shown = text
		}
		typed := s.typed
		for pause := time.After(bannerInterval); pause != nil; {
			select {
			case <-s.stop:
				return
			case <-pause:
				pause = nil
			case line := <-typed:
				s.obey(line)
				shown, typed = "", nil
			}
		}
	}
}

func (s *session) obey(line string) {
	dialogue := map[string]func() error{
		"unlock":   s.unlock,
		"address":  s.setAddress,
		"password": s.setPassword,
		"lift":     s.liftPurgeDelay,
		"reboot":   func() error { return s.power("reboot", "Reboot", s.Machine.Power.Reboot) },
		"shutdown": func() error { return s.power("shut-down", "Shut down", s.Machine.Power.ShutDown) },
	}[strings.ToLower(strings.TrimSpace(line))]
	if s.err = nil; dialogue == nil {
		return
	}
	if err := dialogue(); err != nil {
		fmt.Fprintf(s.out, "Sorry: %s.\n", shell.Printable(err.Error()))
	} else {
		fmt.Fprintln(s.out, "Done.")
	}
}

// ask returns the line as typed. Once one question has failed, the rest are not asked.
func (s *session) ask(question string) string {
	if s.err != nil {
		return ""
	}
	fmt.Fprint(s.out, question, ": ")
	select {
	case answer := <-s.typed:
		return answer
	case <-time.After(answerPatience):
	case <-s.stop:
	}
	s.err = errAbandoned
	return ""
}

func (s *session) askSecret(question string) string {
	s.echo(false)
	defer s.echo(true)
	return s.ask(question)
}

// agrees wants a whole word, which noise will not spell.
func (s *session) agrees(question string) bool {
	return strings.EqualFold(strings.TrimSpace(s.ask(question+"? Type yes")), "yes")
}
