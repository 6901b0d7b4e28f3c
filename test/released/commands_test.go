package released

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	flagLine     = regexp.MustCompile(`(?m)^ +(?:(-\w), )?--(\[no-\])?([\w-]+)(?:/([\w-]+))?(?:=(\S+))?(.*)$`)
	commandLine  = regexp.MustCompile(`(?m)^  (?:\S+ )*?([\w-]+)(?: \(([\w,-]+)\))?  +\S`)
	argument     = regexp.MustCompile(`(\[)?<[^>]+>( \.\.\.)?`)
	neededFlag   = regexp.MustCompile(`--[\w-]+`)
	variable     = regexp.MustCompile(`BASALT_[A-Z_]+`)
	shownDefault = regexp.MustCompile(`^["\d]`) // otherwise what follows = only stands for a value
	toldDefault  = regexp.MustCompile(`\(default: (\S+)\)`)
)

// samples tell the types of flags apart, which the help does not. A flag that takes the first takes any text.
var samples = []string{"word", "7", "1.5", "1GiB", "90s"}

// A commandReader learns a program's grammar from its help.
type commandReader struct {
	facts
	// run returns what the program prints, and whether it understood its arguments.
	run func(args ...string) (output string, understood bool)
}

func commandsOf(t *testing.T, program string) facts {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	home, noArray := t.TempDir(), httptest.NewServer(http.NotFoundHandler())
	defer noArray.Close()
	r := commandReader{facts{}, func(args ...string) (string, bool) {
		const badUsage = 80
		command := exec.CommandContext(ctx, program, args...)
		command.Dir, command.Env = home, []string{"COLUMNS=1000", "HOME=" + home, "BASALT_URL=" + noArray.URL, "BASALT_TOKEN=none"}
		output, err := command.CombinedOutput()
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || !exit.Exited() {
			must(t, err)
		}
		return string(output), command.ProcessState.ExitCode() != badUsage
	}}
	r.readCommand(nil, nil)
	return r.facts
}

// readCommand passes over the flags of the commands above it, whose lines are given.
func (r commandReader) readCommand(words, inherited []string) {
	subject := strings.Join(append([]string{"basalt"}, words...), " ")
	help, _ := r.run(append(slices.Clip(words), "--help")...)
	help, subcommands, isGroup := strings.Cut(help, "\nCommands:\n")
	r.add(subject, "is a command")
	if !isGroup {
		usage, _, _ := strings.Cut(help, "\n")
		r.readUsage(subject, usage)
	} else if _, understood := r.run(words...); understood {
		r.add(subject, "runs without a subcommand")
	}
	for _, line := range flagLine.FindAllStringSubmatch(help, -1) {
		if spaced := strings.Join(strings.Fields(line[0]), " "); !slices.Contains(inherited, spaced) {
			r.readFlag(subject, words, line)
			inherited = append(slices.Clip(inherited), spaced)
		}
	}
	for _, name := range variable.FindAllString(help, -1) {
		r.add("basalt", "reads the variable %s", name)
	}
	for _, line := range commandLine.FindAllStringSubmatch(subcommands, -1) {
		for alias := range strings.FieldsSeq(strings.ReplaceAll(line[2], ",", " ")) {
			r.add(subject+" "+line[1], "is also called %s", alias)
		}
		r.readCommand(append(slices.Clip(words), line[1]), inherited)
	}
}

func (r commandReader) readUsage(subject, usage string) {
	for n, found := range argument.FindAllStringSubmatch(usage, -1) {
		r.add(subject, "takes argument %d", n+1)
		if found[1] == "" {
			r.add(subject, "requires argument %d", n+1)
		}
		if found[2] != "" {
			r.add(subject, "takes argument %d many times", n+1)
		}
	}
	for _, name := range neededFlag.FindAllString(usage, -1) {
		r.add(subject, "requires %s", name)
	}
}

func (r commandReader) readFlag(command string, words, line []string) {
	short, negatable, name, opposite, value, help := line[1], line[2] != "", line[3], line[4], line[5], line[6]
	subject := command + " --" + name
	if negatable {
		opposite = "no-" + name
	}
	if short != "" {
		r.add(subject, "is also called %s", short)
	}
	if opposite != "" {
		r.add(subject, "has the opposite --%s", opposite)
	}
	for _, name := range variable.FindAllString(help, -1) {
		r.add(subject, "reads the variable %s", name)
	}
	if told := toldDefault.FindStringSubmatch(help); told != nil {
		r.add(subject, "defaults to %s", told[1])
	}
	if strings.HasPrefix(value, `"`) { // the help does not list the choices of a flag that has a default
		choices, _ := r.run("completion", "--line="+subject+" ")
		for choice := range strings.FieldsSeq(choices) {
			r.add(subject, "offers %s", choice)
		}
	}
	if value == "" {
		r.add(subject, "is a switch")
	} else {
		r.readValue(subject, value, func(sample string) bool {
			// Values are parsed before the help is printed, and then nothing is run.
			_, understood := r.run(append(slices.Clip(words), "--"+name+"="+sample, "--help")...)
			return understood
		})
	}
}

func (r commandReader) readValue(subject, shown string, takes func(sample string) bool) {
	r.add(subject, "takes a value")
	shown, isList := strings.CutSuffix(shown, ",...")
	if isList {
		r.add(subject, "takes a list")
	}
	if shownDefault.MatchString(shown) {
		r.add(subject, "defaults to %s", strings.Trim(shown, `"`))
	}
	if strings.Contains(shown, "|") {
		for choice := range strings.SplitSeq(shown, "|") {
			r.add(subject, "offers %s", choice)
		}
	}
	for n, sample := range samples {
		if !takes(sample) {
			continue
		} else if n == 0 {
			r.add(subject, "takes any text")
			return
		}
		r.add(subject, "takes the likes of %s", sample)
	}
}

// sampleProgram is each command's help after its words, and then the flags' values that are refused.
const sampleProgram = `== --help
Usage: basalt <command> [flags]
Flags:
  -y, --yes        Do not ask.
      --dir=DIR    Where ($BASALT_DIR).

Commands:
  pool (pools)    Pools.
== pool --help
Usage: basalt pool (pools) <command> [flags]

Commands:
  pool (pools) create    Make one.
== pool create --help
Usage: basalt pool (pools) create --tier=hot|cold <pool> [<disk> ...] [flags]
Flags:
      --tier=hot|cold      Its tier.
      --width=6            Its width.
      --tag=TAG,...        Its tags (default: none).
      --[no-]thin          Allocate late.
== refused --width=word`

func sampleCommandFacts(_ *testing.T, program string) facts {
	r := commandReader{facts{}, func(args ...string) (string, bool) {
		_, help, _ := strings.Cut(program, "== "+strings.Join(args, " ")+"\n")
		help, _, _ = strings.Cut(help, "== ")
		_, refused, _ := strings.Cut(program, "== refused")
		return help, !slices.ContainsFunc(strings.Fields(refused), func(bad string) bool {
			return len(args) > 1 && args[len(args)-2] == bad || slices.Equal(args, []string{bad})
		})
	}}
	r.readCommand(nil, nil)
	return r.facts
}

func TestTheComparisonOfCommands(t *testing.T) {
	expectBreaks(t, sampleProgram, sampleCommandFacts, []change{
		{"a command goes", "create", "make", "basalt pool create: is a command"},
		{"an alias goes", " (pools)", "", "basalt pool: is also called pools"},
		{"a subcommand is needed", "refused", "refused pool", "basalt pool: runs without a subcommand"},
		{"an argument goes", " [<disk> ...]", "", "takes argument 2"},
		{"an argument is needed", "[<disk> ...]", "<disk> ...", "requires argument 2"},
		{"a flag goes", "--width", "--span", "--width: takes a value"},
		{"a flag is needed", "<pool>", "--width=6 <pool>", "requires --width"},
		{"a short flag goes", "-y, ", "    ", "--yes: is also called -y"},
		{"an opposite goes", "[no-]", "", "has the opposite --no-thin"},
		{"a switch takes a value", "--yes ", "--yes=WHY", "--yes: is a switch"},
		{"a list becomes one value", ",...", "", "--tag: takes a list"},
		{"text becomes a number", "refused", "refused --dir=word", "--dir: takes any text"},
		{"a number becomes a duration", "refused", "refused --width=7", "--width: takes the likes of 7"},
		{"a default changes", "--width=6", "--width=8", "defaults to 6"},
		{"a default in the help changes", "none", "all", "defaults to none"},
		{"a choice goes", "hot|", "warm|", "offers hot"},
		{"a variable goes", "BASALT_DIR", "BASALT_HOME", "--dir: reads the variable BASALT_DIR"},

		{"names and help are reworded", "DIR    Where", "PATH    The folder", ""},
		{"a flag is added", "Flags:\n", "Flags:\n      --new=N    New.\n", ""},
		{"a command is added", "Pools.\n", "Pools.\n  tank    Tanks.\n", ""},
		{"a flag becomes optional", "create --tier=hot|cold", "create", ""},
	})
}
