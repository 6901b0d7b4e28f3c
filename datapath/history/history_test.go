package history

import (
	"fmt"
	"testing"

	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

const members, parity = 6, 2

// checkpoint is the superblock at the end of a lineage, which every member has taken.
func checkpoint(epoch uint64, lineage ...label.Position) label.Superblock {
	sb := label.Superblock{Epoch: epoch, Layout: shelf.Layout{Parity: parity}, Current: 1<<members - 1, Lineage: lineage, Stopped: true}
	for slot := range shelf.Slot(members) {
		sb.Members, sb.Taken[slot] = append(sb.Members, shelf.Identity{ID: [16]byte{byte(slot)}, Slot: slot}), lineage[0]
	}
	return sb
}

func announcing(sb label.Superblock, lineage ...label.Position) label.Superblock {
	sb.Epoch, sb.Lineage, sb.Announcing = sb.Epoch+1, lineage, true
	return sb
}

func TestChoose(t *testing.T) {
	at := func(run, step uint64) label.Position { return label.Position{Run: run, Step: step} }
	states := map[rune]label.Superblock{
		'o': checkpoint(10, at(1, 5)),                       // an old state,
		'a': announcing(checkpoint(10, at(1, 5)), at(1, 6)), // the announcement of the next,
		'n': checkpoint(12, at(1, 6)),                       // and that
		't': announcing(checkpoint(12, at(1, 6)), at(3, 7), at(1, 6)),
		'r': checkpoint(16, at(4, 7), at(1, 6)), // a restart that never saw t
		'c': checkpoint(40, at(2, 9), at(1, 5)), // a copy that ran apart
	}
	// Each letter is a drive in that state. Its place is its slot, and a second row holds second copies.
	for drives, want := range map[string]string{
		"nnnnnn":       "plain, n, behind 0, left out 0",
		"naaaaa":       "plain, n, behind 0, left out 0",
		"aooooo":       "plain, a, behind 0, left out 0",
		"naaao-":       "plain, n, behind 10000, left out 0",
		"rrrrrt":       "plain, r, behind 100000, left out 0",
		"nnnnnnc":      "plain, n, behind 0, left out 1",
		"nnnncc":       "plain, n, behind 0, left out 2",
		"nnnnnno":      "plain, n, behind 0, left out 1",
		"nnnnnnnnnnnn": "plain, n, behind 0, left out 6",
		"nooooo":       "in doubt",
		"nnnccc":       "in doubt",
		"nnnnnnccc":    "in doubt",
		"nnnnnnoooooo": "in doubt",
	} {
		var all []Drive
		for i, state := range drives {
			if sb, present := states[state]; present {
				all = append(all, Drive{Label: label.Label{Superblock: sb, Kind: label.Member, Drive: [16]byte{byte(i % members)}}})
			}
		}
		got := "in doubt"
		if c := Choose(all); c.Plain {
			for state, sb := range states {
				if h := c.Histories[0]; sb.Lineage[0] == h.Head.Lineage[0] && sb.Epoch == h.Head.Epoch {
					got = fmt.Sprintf("plain, %c, behind %b, left out %d", state, h.Behind, len(h.LeftOut))
				}
			}
		}
		if got != want {
			t.Errorf("%s: %s, want %s", drives, got, want)
		}
	}
}
