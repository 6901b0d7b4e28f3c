package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// A Section is a heading of a Markdown page, and what follows it up to the next heading.
type Section struct {
	Level   int
	Heading string
	Prose   string // without the blocks
	Blocks  []Block
}

// A Block is code, indented or fenced, as a reader would copy it.
type Block struct {
	Language string // of a fence
	Text     string
}

var headingLine = regexp.MustCompile(`^(#+) +(.*)`)

// ReadPage reads a Markdown page, whose path is given from the top of the source tree.
func ReadPage(path string) ([]Section, error) {
	root, err := Root()
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(filepath.Join(root, path))
	if err != nil {
		return nil, err
	}
	sections := []Section{{}} // for whatever precedes the first heading
	afterBlank := true
	for lines := strings.Split(string(text), "\n"); len(lines) > 0; {
		line, last, used := lines[0], &sections[len(sections)-1], 1
		var block Block
		switch heading := headingLine.FindStringSubmatch(line); {
		case heading != nil:
			sections = append(sections, Section{Level: len(heading[1]), Heading: heading[2]})
		case isFence(line):
			block, used = fencedBlock(lines)
			last.Blocks = append(last.Blocks, block)
		case afterBlank && strings.HasPrefix(line, "    "):
			block, used = indentedBlock(lines)
			last.Blocks = append(last.Blocks, block)
		default:
			last.Prose += line + "\n"
		}
		afterBlank, lines = lines[used-1] == "", lines[used:]
	}
	return sections, nil
}

func isFence(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), "```") }

func fencedBlock(lines []string) (block Block, used int) {
	end := 1
	for end < len(lines) && !isFence(lines[end]) {
		end++
	}
	return Block{strings.Trim(lines[0], "` "), strings.Join(lines[1:end], "\n")}, min(end+1, len(lines))
}

func indentedBlock(lines []string) (block Block, used int) {
	indent := strings.TrimSuffix(lines[0], strings.TrimLeft(lines[0], " "))
	var text []string
	for _, line := range lines {
		content, indented := strings.CutPrefix(line, indent)
		if !indented && line != "" {
			break
		}
		text = append(text, content)
	}
	return Block{Text: strings.TrimRight(strings.Join(text, "\n"), "\n")}, len(text)
}

// Pasted returns the blocks under a heading of a page in docs/, up to the next heading. A test that
// runs these cannot drift from the page.
func Pasted(page, heading string) (blocks []string, err error) {
	sections, err := ReadPage(filepath.Join("docs", page))
	if err != nil {
		return nil, err
	}
	for _, section := range sections {
		if section.Heading == heading {
			for _, block := range section.Blocks {
				blocks = append(blocks, block.Text)
			}
		}
	}
	if len(blocks) == 0 {
		return nil, fmt.Errorf("docs/%s has no commands under the heading %q", page, heading)
	}
	return blocks, nil
}
