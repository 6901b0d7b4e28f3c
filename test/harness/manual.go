package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// Pasted returns the indented blocks under a heading of a page in docs/, up to the next heading, as
// a reader would copy them. A test that runs these cannot drift from the page.
func Pasted(page, heading string) ([]string, error) {
	root, err := Root()
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(filepath.Join(root, "docs", page))
	if err != nil {
		return nil, err
	}
	_, section, _ := strings.Cut(string(text), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n#")
	var blocks []string
	for paragraph := range strings.SplitSeq(section, "\n\n") {
		if block, indented := strings.CutPrefix(strings.Trim(paragraph, "\n"), "    "); indented {
			blocks = append(blocks, strings.ReplaceAll(block, "\n    ", "\n"))
		}
	}
	if len(blocks) == 0 {
		return nil, fmt.Errorf("docs/%s has no commands under the heading %q", page, heading)
	}
	return blocks, nil
}
