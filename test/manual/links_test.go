package manual

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	codeSpan = regexp.MustCompile("`[^`\n]*`")
	// link finds the target of [text](target), and of a definition, [name]: target.
	link = regexp.MustCompile(`\]\(([^)]*)\)|(?m:^\[[^]]+\]: *(\S+))`)
	// namedPage is how code, comments and messages refer to the manual.
	namedPage   = regexp.MustCompile(`\bdocs/[\w/.-]+\.md(#[\w-]+)?`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func isPage(file string) bool {
	return file == "README.md" || strings.HasPrefix(file, "docs/") && path.Ext(file) == ".md"
}

// anchors names a page's headings as GitHub does.
func anchors(t *testing.T, page string) (names []string) {
	seen := map[string]int{}
	for _, section := range readPage(t, page)[1:] {
		name := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(section.Heading), ""), " ", "-")
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprint(name, "-", seen[name]-1)
		}
		names = append(names, name)
	}
	return names
}

// links returns where a page's links lead within the tree, as paths from its top, each with any anchor.
func links(t *testing.T, page string) (targets []string) {
	for _, section := range readPage(t, page) {
		for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(section.Prose, ""), -1) {
			switch target := match[1] + match[2]; {
			case strings.Contains(target, "://"): // tests do not reach the internet
			case strings.HasPrefix(target, "#"):
				targets = append(targets, page+target)
			default:
				targets = append(targets, path.Join(path.Dir(page), target))
			}
		}
	}
	return targets
}

func expectTarget(t *testing.T, from, target string) {
	t.Helper()
	file, anchor, hasAnchor := strings.Cut(target, "#")
	if _, err := os.Stat(filepath.Join(top, file)); err != nil {
		t.Errorf("%s refers to %s, which does not exist", from, file)
	} else if hasAnchor && !slices.Contains(anchors(t, file), anchor) {
		t.Errorf("%s refers to #%s, which is no heading of %s", from, anchor, file)
	}
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	for _, file := range sourceFiles(t) {
		if isPage(file) {
			for _, target := range links(t, file) {
				expectTarget(t, file, target)
			}
		}
	}
}

func TestEveryPageThatTheSourceNamesExists(t *testing.T) {
	for _, file := range sourceFiles(t) {
		if strings.Contains(file, "/testdata/") { // what a release said is never edited
			continue
		}
		text, err := os.ReadFile(filepath.Join(top, file))
		must(t, err)
		for _, target := range namedPage.FindAllString(string(text), -1) {
			expectTarget(t, file, target)
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	const index = "docs/README.md"
	listed := links(t, index)
	for _, file := range sourceFiles(t) {
		if isPage(file) && path.Base(file) != "README.md" && !slices.Contains(listed, file) {
			t.Errorf("%s does not list %s", index, file)
		}
	}
}
