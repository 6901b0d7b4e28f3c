package harness

import (
	"fmt"
	"regexp"
	"strings"
)

// A Step is a command in the manual, and what the manual shows that it prints.
type Step struct {
	OnHost  bool // it is typed on the machine that uses a volume
	Command string
	Output  string
}

// omitted stands for any text in the output that a page shows.
const omitted = "..."

var promptLine = regexp.MustCompile(`^(\w*)\$ (.*)`)

// Steps reads a block as a transcript, in which commands follow "$ " or, on a host, "NAME$ ". In a
// block with no prompt each line is a command, which may print anything.
func (b Block) Steps() (steps []Step) {
	transcript := promptLine.MatchString(b.Text)
	for line := range strings.SplitSeq(b.Text, "\n") {
		switch prompt := promptLine.FindStringSubmatch(line); {
		case !transcript:
			steps = append(steps, Step{Command: line, Output: omitted})
		case prompt != nil:
			steps = append(steps, Step{OnHost: prompt[1] != "", Command: prompt[2]})
		default:
			steps[len(steps)-1].Output += line + "\n"
		}
	}
	return steps
}

// examples are the kinds of value that differ between a page and a real array. Longer kinds come first.
var examples = []struct {
	pattern string
	copied  bool // a reader copies it from the output into later commands
}{
	{`\b[0-9a-f]{64}\b`, true},                   // a certificate's fingerprint
	{`\b[0-9a-f]{32}\b`, true},                   // a WWN, or a drive's id
	{`\b[0-9a-f]{16}\b`, true},                   // the end of the array's names
	{`\b[2-7A-Z]{4}(?:-[2-7A-Z]{4}){7}\b`, true}, // a recovery key
	{`\b[0-9A-Z]{4}(?:-[0-9A-Z]{4}){2}\b`, true}, // a claim code
	{`\d{4}-\d\d-\d\d \d\d:\d\d:\d\d`, false},
	{`\d+\.\d+\.\d+\.\d+`, false},
	{`\bdrive\d\.img\b`, false},       // serial numbers: Linux numbers NVMe drives as they happen to answer
	{`[\d.]+ (?:B|KiB|MiB)\b`, false}, // sizes this small are those of metadata
}

var anyExample = func() *regexp.Regexp {
	var kinds []string
	for _, example := range examples {
		kinds = append(kinds, "("+example.pattern+")")
	}
	return regexp.MustCompile(strings.Join(kinds, "|"))
}()

// OwnValues holds, for each example value on a page, the value that a reader has in its place.
type OwnValues map[string]string

// Fill puts the reader's own values into a command.
func (own OwnValues) Fill(command string) string {
	for example, value := range own {
		command = strings.ReplaceAll(command, example, value)
	}
	return command
}

// Compare fails unless a command printed what the page shows, apart from spacing, example values and
// what the page leaves out. It notes the values that a reader would copy.
func (own OwnValues) Compare(shown, printed string) error {
	pattern, copied := outputPattern(unspaced(shown))
	match := regexp.MustCompile(pattern).FindStringSubmatch(unspaced(printed))
	if match == nil {
		return fmt.Errorf("the page shows\n%s\nbut the output is\n%s", shown, printed)
	}
	for i, example := range copied {
		own[example] = match[i+1]
	}
	return nil
}

// outputPattern returns an expression with a group for each of the copied examples.
func outputPattern(shown string) (pattern string, copied []string) {
	literal := func(text string) string {
		dots := regexp.QuoteMeta(omitted)
		return strings.NewReplacer(dots+"\n", `(?:.*\n)*?`, dots, `.*`).Replace(regexp.QuoteMeta(text))
	}
	done := 0
	for _, at := range anyExample.FindAllStringSubmatchIndex(shown, -1) {
		pattern += literal(shown[done:at[0]])
		done = at[1]
		for i, example := range examples {
			switch {
			case at[2*(i+1)] < 0:
			case example.copied:
				pattern, copied = pattern+"("+example.pattern+")", append(copied, shown[at[0]:at[1]])
			default:
				pattern += example.pattern
			}
		}
	}
	return `\A` + pattern + literal(shown[done:]) + `\z`, copied
}

// unspaced drops empty lines, and the padding of columns, whose widths follow the values in them.
func unspaced(text string) string {
	var lines strings.Builder
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 0 {
			lines.WriteString(strings.Join(words, " ") + "\n")
		}
	}
	return lines.String()
}
