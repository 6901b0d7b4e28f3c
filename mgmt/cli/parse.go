package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/controller/textfile"
)

// shortNames are what a shell's user types by habit. Every command of such a name gets one.
var shortNames = map[string]string{"list": "ls", "delete": "rm", "remove": "rm"}

// NewParser makes the parser of a grammar that includes [Commands].
func NewParser(grammar any, options ...kong.Option) *kong.Kong {
	parser := kong.Must(grammar, options...)
	prepare(parser.Model.Node)
	return parser
}

// prepare gives commands their short names, and rids the variables that they read of what editors add.
func prepare(command *kong.Node) {
	if short := shortNames[command.Name]; short != "" {
		command.Aliases = append(command.Aliases, short)
	}
	for _, flag := range command.Flags {
		for _, name := range flag.Envs {
			if value, isSet := os.LookupEnv(name); isSet {
				_ = os.Setenv(name, textfile.Value(value)) // what came from there can go back
			}
		}
	}
	for _, child := range command.Children {
		prepare(child)
	}
}

// Parse is the parser's own, but it takes "help" for --help, and its errors say what to type instead.
func Parse(parser *kong.Kong, args []string) (*kong.Context, error) {
	command, stray := followCommands(parser.Model.Node, args)
	switch {
	case len(args) == 0:
		return parser.Parse([]string{"--help"})
	case stray >= 0 && args[stray] == "help":
		return Parse(parser, append(slices.Delete(slices.Clone(args), stray, stray+1), "--help"))
	}
	parsed, err := parser.Parse(args)
	if _, misused := errors.AsType[*kong.ParseError](err); !misused {
		return parsed, err
	}
	if stray >= 0 && strings.HasPrefix(err.Error(), "unexpected argument") {
		return nil, usageError{unknownCommand(command, args[stray:]), err}
	}
	return nil, usageError{fmt.Sprintf("%v\nSee: %s --help", err, spell(command)), err}
}

// followCommands returns the last command that args name, and where a word stands that should be one of its own and is not, or -1.
func followCommands(root *kong.Node, args []string) (_ *kong.Node, stray int) {
	p := position{command: root}
	for i, word := range args {
		if p.advance(word, &Options{}); p.arguments > 0 && len(p.command.Children) > 0 {
			return p.command, i
		} else if p.arguments > 0 {
			break
		}
	}
	return p.command, -1
}

// spell is a command as it is typed.
func spell(command *kong.Node) string {
	if command.Parent == nil {
		return command.Name
	}
	return spell(command.Parent) + " " + command.Name
}

// A usageError rewords the parser's, and keeps its exit status.
type usageError struct {
	message string
	cause   error
}

func (e usageError) Error() string { return e.message }
func (e usageError) Unwrap() error { return e.cause }
