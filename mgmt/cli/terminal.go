package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/basalt-storage/basalt/controller/shell"
	"github.com/basalt-storage/basalt/controller/textfile"
)

// What ANSI terminals understand.
const (
	clearLine   = "\r\x1b[K"
	clearScreen = "\x1b[H\x1b[J"
	enterScreen = "\x1b[?1049h\x1b[?25l"
	leaveScreen = "\x1b[?25h\x1b[?1049l"
)

// The variables that stand in for typing a password. A flag would show it to other users.
const (
	passwordVariable    = "BASALT_PASSWORD"
	newPasswordVariable = "BASALT_NEW_PASSWORD"
)

func isTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// canAsk needs both ends: a question that nobody sees would look like a hang.
func (s *Session) canAsk() bool { return isTerminal(s.in) && isTerminal(s.aside) }

// confirm fails unless the user agrees. With no terminal it neither waits nor assumes.
func (s *Session) confirm(question string) error {
	if s.options.Yes {
		return nil
	}
	if !s.canAsk() {
		return fmt.Errorf("%s There is no terminal to ask on, so nothing was done: add --yes", shell.Printable(question))
	}
	return s.ask(question)
}

func (s *Session) ask(question string) error {
	answer, err := s.prompt(question+" [y/N] ", func() ([]byte, error) { return bufio.NewReader(s.in).ReadBytes('\n') })
	if answer = strings.ToLower(strings.TrimSpace(answer)); err != nil || answer != "y" && answer != "yes" {
		return errors.New("nothing was done")
	}
	return nil
}

// prompt gives way to an interrupt, which the program catches and which would not end a read.
func (s *Session) prompt(text string, read func() ([]byte, error)) (string, error) {
	fmt.Fprint(s.aside, shell.Printable(text))
	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return string(line), err
	case <-s.ctx.Done():
		return "", errors.New("interrupted")
	}
}

func (s *Session) typePassword(label, variable string) (string, error) {
	if !s.canAsk() {
		return "", fmt.Errorf("there is no terminal to type a password on: set %s", variable)
	}
	keyboard := int(s.in.Fd())
	echoing, err := term.GetState(keyboard)
	if err != nil {
		return "", err
	}
	defer fmt.Fprintln(s.aside)
	defer func() { _ = term.Restore(keyboard, echoing) }() // needed only after an interrupt
	return s.prompt(label+": ", func() ([]byte, error) { return term.ReadPassword(keyboard) })
}

func (s *Session) password() (string, error) {
	if given := textfile.Value(os.Getenv(passwordVariable)); given != "" {
		return given, nil
	}
	return s.typePassword("Password", passwordVariable)
}

func (s *Session) newPassword() (string, error) {
	if given := textfile.Value(os.Getenv(newPasswordVariable)); given != "" {
		return given, nil
	}
	first, err := s.typePassword("New password", newPasswordVariable)
	if err != nil {
		return "", err
	}
	second, err := s.typePassword("The same again", newPasswordVariable)
	if err == nil && (first != second || first == "") {
		err = errors.New("the passwords differ, or are empty")
	}
	return first, err
}
