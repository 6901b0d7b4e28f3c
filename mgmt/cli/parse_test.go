package cli

import (
	"errors"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

type wholeGrammar struct {
	Commands
	Options
}

func TestAMistypedCommandIsToldWhatToType(t *testing.T) {
	for line, want := range map[string]string{
		"volume creat db --size 1G":    "Did you mean: basalt volume create",
		"--url array volume creat":     "Did you mean: basalt volume create",
		"volumes lsit":                 "Did you mean: basalt volume list",
		"Volume":                       "Did you mean: basalt volume",
		"host add vm":                  "Did you mean: basalt host create",
		"drive delete 3":               "Did you mean: basalt drive remove",
		"list volumes":                 "Did you mean: basalt volume list",
		"snap":                         "Did you mean: basalt snapshot",
		"help volume creat":            "Did you mean: basalt volume create",
		"volume xylophone":             "See: basalt volume --help",
		"cache create web":             "See: basalt cache create --help",
		"volume show db and something": "See: basalt volume show --help",
	} {
		const badUsage = 80
		_, err := Parse(NewParser(&wholeGrammar{}, kong.Name("basalt")), strings.Fields(line))
		if cause, ok := errors.AsType[*kong.ParseError](err); !ok || !strings.HasSuffix(err.Error(), want) || cause.ExitCode() != badUsage {
			t.Errorf("%s: %v", line, err)
		}
	}
}

func TestHabitsOfTheShellAreUnderstood(t *testing.T) {
	for line, want := range map[string]string{
		"volume ls": "volume list", "volume ls --deleted": "volume list", "hosts ls": "host list",
		"volume rm help": "volume delete <volume>", "volume show ls": "volume show <volume>",
	} {
		if parsed, err := Parse(NewParser(&wholeGrammar{}), strings.Fields(line)); err != nil || parsed.Command() != want {
			t.Errorf("%s: %v", line, err)
		}
	}
}

func FuzzCommandLine(f *testing.F) {
	f.Add("help volume creat --url")
	f.Add("list volumes -y")
	f.Fuzz(func(t *testing.T, line string) {
		quiet := &strings.Builder{}
		parser := NewParser(&wholeGrammar{}, kong.Writers(quiet, quiet), kong.Exit(func(int) {}))
		if parsed, err := Parse(parser, strings.Fields(line)); (parsed == nil) == (err == nil) {
			t.Errorf("%q gave %v and %v", line, parsed, err)
		}
	})
}
