package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

// completionTimeout is how long a press of Tab may wait for an array.
const completionTimeout = 2 * time.Second

// Each script hands the line so far back to the program, which knows its own grammar.
var completionScripts = map[string]string{
	"bash": `_basalt() { mapfile -t COMPREPLY < <("$1" completion --line="${COMP_LINE:0:COMP_POINT}" 2>/dev/null); }
complete -o default -F _basalt basalt`,
	"zsh": `_basalt() { compadd -- ${(f)"$(${words[1]} completion --line="${words[1,CURRENT]}" 2>/dev/null)"} || _files; }
compdef _basalt basalt`,
	"fish": `complete -c basalt -f -a '(basalt completion --line=(commandline -cp) 2>/dev/null)'`,
}

// listOf says where to find the names that an argument or a flag takes.
var listOf = map[string]string{
	"volume": "/volumes", "volume[@snapshot]": "/volumes", "source": "/volumes", "host": "/hosts", "add": "/hosts", "remove": "/hosts",
	"group": "/host-groups", "cache": "/caches", "schedule": "/schedules", "webhook": "/webhooks", "user": "/users", "token": "/tokens",
	"mail-destination": "/mail-destinations", "syslog-destination": "/syslog-destinations",
}

type completion struct {
	Shell string  `arg:"" optional:"" help:"bash, zsh or fish. Load it with: source <(basalt completion bash)"`
	Line  *string `hidden:""`
}

func (c completion) Run(s *Session, parsed *kong.Context) error {
	if c.Line != nil {
		for _, word := range s.complete(parsed.Model.Node, *c.Line) {
			s.say("%s", word)
		}
		return nil
	}
	script, known := completionScripts[c.Shell]
	if !known {
		return errors.New("name the shell: bash, zsh or fish")
	}
	_, err := fmt.Fprintln(s.out, script)
	return err
}

// A position is where some words have led in the grammar.
type position struct {
	command   *kong.Node
	arguments int
	flag      *kong.Flag // that waits for its value
}

func (p *position) flags() []*kong.Flag { return slices.Concat(p.command.AllFlags(true)...) }

func (p *position) advance(word string, options *Options) {
	if p.flag != nil {
		if option := map[string]*string{"dir": &options.Dir, "url": &options.URL}[p.flag.Name]; option != nil {
			*option = word
		}
		p.flag = nil
		return
	}
	for _, flag := range p.flags() {
		if word == "--"+flag.Name && !flag.IsBool() {
			p.flag = flag
		}
	}
	if strings.HasPrefix(word, "-") {
		return
	}
	for _, child := range p.command.Children {
		if word == child.Name || slices.Contains(child.Aliases, word) {
			p.command = child
			return
		}
	}
	p.arguments++
}

// complete lists what the last word of a line could become.
func (s *Session) complete(root *kong.Node, line string) (words []string) {
	typed := strings.Fields(line + "$") // so that a last word which is still empty counts
	begun, p := strings.TrimSuffix(typed[len(typed)-1], "$"), position{command: root}
	for i := 1; i < len(typed)-1; i++ {
		p.advance(typed[i], &s.options)
	}
	switch {
	case p.flag != nil && strings.Contains(p.flag.PlaceHolder, "|"):
		words = strings.Split(p.flag.PlaceHolder, "|")
	case p.flag != nil && p.flag.Enum != "":
		words = p.flag.EnumSlice()
	case p.flag != nil:
		if p.flag.Name != "token" && p.flag.Name != "user" { // which are not the names of ours
			words = s.names(p.flag.Name)
		}
	case strings.HasPrefix(begun, "-"):
		for _, flag := range p.flags() {
			words = append(words, "--"+flag.Name)
		}
	case p.arguments < len(p.command.Positional) && p.command.Name != "create":
		words = s.names(p.command.Positional[p.arguments].Name)
	default:
		for _, child := range p.command.Children {
			words = append(words, child.Name)
		}
	}
	return slices.DeleteFunc(words, func(word string) bool { return !strings.HasPrefix(word, begun) })
}

func (s *Session) names(kind string) (names []string) {
	if listOf[kind] == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.ctx, completionTimeout)
	defer cancel()
	objects, _ := fetchAll[struct{ Name string }](NewSession(ctx, s.options, s.out), listOf[kind]) // with no array, nothing is offered
	for _, object := range objects {
		names = append(names, object.Name)
	}
	return names
}
