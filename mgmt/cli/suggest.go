package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// synonyms are the words that other programs have for the same thing. They are suggested, and never obeyed.
var synonyms = [][]string{
	{"create", "add", "new", "make", "take"},
	{"delete", "remove", "destroy", "revoke", "del", "rm"},
	{"show", "get", "info", "status", "describe"},
	{"set", "edit", "change", "update", "modify", "rename", "resize", "grow"},
	{"attach", "connect", "map"},
	{"detach", "disconnect", "unmap"},
	{"restore", "rollback", "revert"},
	{"drive", "disk", "disks"},
	{"volume", "lun", "luns"},
}

// unknownCommand explains that the first of the words is not among a command's own.
func unknownCommand(parent *kong.Node, words []string) string {
	message := fmt.Sprintf("%s has no command %.40q", spell(parent), words[0])
	meant := resembling(parent, words[0])
	if len(words) > 1 { // the verb may have come first, as in "list volumes"
		for _, noun := range parent.Children {
			if verbs := resembling(noun, words[0]); isCalled(noun, words[1]) && len(verbs) > 0 {
				meant = verbs
			}
		}
	}
	if len(meant) > 0 {
		return message + "\nDid you mean: " + strings.Join(meant, ", or ")
	}
	return fmt.Sprintf("%s\nSee: %s --help", message, spell(parent))
}

func isCalled(command *kong.Node, word string) bool {
	return word == command.Name || slices.Contains(command.Aliases, word)
}

// resembling spells those of a command's own that are nearest to a word, if any is near.
func resembling(parent *kong.Node, word string) (nearest []string) {
	word = strings.ToLower(word)
	least := min(2, len(word)/2)
	for _, child := range parent.Children {
		distance := editDistance(word, child.Name)
		if slices.Equal(slices.Sorted(slices.Values([]byte(word))), slices.Sorted(slices.Values([]byte(child.Name)))) {
			distance = 1 // the right letters, in the wrong order
		}
		if isCalled(child, word) || len(word) > 1 && strings.HasPrefix(child.Name, word) ||
			slices.ContainsFunc(synonyms, func(alike []string) bool { return slices.Contains(alike, word) && slices.Contains(alike, child.Name) }) {
			distance = 0
		}
		if child.Hidden || distance > least {
			continue
		}
		if distance < least {
			least, nearest = distance, nil
		}
		nearest = append(nearest, spell(child))
	}
	return nearest
}

// editDistance counts the bytes that must be added, dropped or changed to make one word of the other.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
