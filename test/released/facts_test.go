package released

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Facts are lines of the form "subject: claim". Most are promises, which a later program must make
// too. A claim that starts with "requires" is a demand on the user, which a later program may drop
// or loosen, but may not add to a subject that the release had.
type facts map[string]bool

const (
	demands = ": requires "
	atMost  = demands + "at most "
	atLeast = demands + "at least "
)

func (f facts) add(subject, format string, args ...any) {
	f[subject+": "+fmt.Sprintf(format, args...)] = true
}

func (f facts) lines() []string { return slices.Sorted(maps.Keys(f)) }

func (f facts) String() string { return strings.Join(f.lines(), "\n") + "\n" }

func parseFacts(text string) facts {
	f := facts{}
	for line := range strings.Lines(text) {
		f[strings.TrimSpace(line)] = true
	}
	return f
}

// breaks lists the ways in which a user of the release would be let down by the present program.
func breaks(released, present facts) (found []string) {
	subjects := map[string]bool{}
	for _, fact := range released.lines() {
		subject, _, _ := strings.Cut(fact, ": ")
		subjects[subject] = true
		if !present[fact] && !strings.Contains(fact, demands) {
			found = append(found, "no longer true: "+fact)
		}
	}
	for _, fact := range present.lines() {
		subject, _, isDemand := strings.Cut(fact, demands)
		if isDemand && subjects[subject] && !released[fact] && !released.hasTighterBound(fact) {
			found = append(found, "new demand: "+fact)
		}
	}
	return found
}

// hasTighterBound takes a demand such as "name: requires at most 64 characters".
func (f facts) hasTighterBound(demand string) bool {
	for kind, sign := range map[string]float64{atMost: 1, atLeast: -1} {
		what, bound, isBound := cutBound(demand, kind)
		for fact := range f {
			if otherWhat, other, ok := cutBound(fact, kind); isBound && ok && otherWhat == what && sign*other <= sign*bound {
				return true
			}
		}
	}
	return false
}

func cutBound(fact, kind string) (what string, bound float64, ok bool) {
	subject, rest, _ := strings.Cut(fact, kind)
	number, unit, _ := strings.Cut(rest, " ")
	bound, err := strconv.ParseFloat(number, 64)
	return subject + " " + unit, bound, err == nil
}

// A change is an edit of some text that facts are read from, and the break that it must cause, if any.
type change struct{ name, from, to, want string }

func expectBreaks(t *testing.T, text string, read func(*testing.T, string) facts, changes []change) {
	for _, c := range changes {
		t.Run(c.name, func(t *testing.T) {
			if !strings.Contains(text, c.from) {
				t.Fatalf("there is no %s to change", c.from)
			}
			released := parseFacts(read(t, text).String())
			found := strings.Join(breaks(released, read(t, strings.ReplaceAll(text, c.from, c.to))), "\n")
			if !strings.Contains(found, c.want) || c.want == "" && found != "" {
				t.Errorf("want %q, and the breaks are:\n%s", c.want, found)
			}
		})
	}
}
