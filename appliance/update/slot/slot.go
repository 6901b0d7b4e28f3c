// Package slot is the format of the two partitions from which the firmware boots. The boot loader,
// image/loader.cfg, reads it too, and no update replaces that.
//
// A slot is a tar archive, and so a filesystem to GRUB:
//
//	0        512      1024      4096
//	| header | record | padding | a bundle, as it was uploaded
//
// There is no state besides the two records. An update writes only to the spare slot, its
// confirmation included, so however a write is torn the confirmed slot is still whole and still says
// so. One shared record that names the active slot was turned down: tear it, and both are in doubt.
package slot

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
)

const (
	RecordAt   = bundle.BlockSize
	RecordSize = bundle.BlockSize
	BundleAt   = 4096

	// The record is a GRUB environment block: this line, variables, and '#' to its end.
	signature = "# GRUB Environment Block\n"
)

// A State is one byte, and the only one in which a record differs from the record before it.
// So any mixture of the two is one of the two.
type State byte

const (
	Unreadable State = 0
	Empty      State = 'e' // or being written
	Armed      State = 'a' // the next boot tries it
	Tried      State = 't' // on trial if it is running, and else given up
	// First, '2' and '3' are confirmed. Each is newer than the one before, and First than '3'.
	First State = '1'
	last  State = '3'
)

func (s State) IsConfirmed() bool { return First <= s && s <= last }

// Successor is the confirmed state that the loader prefers to s.
func (s State) Successor() State {
	if s.IsConfirmed() && s != last {
		return s + 1
	}
	return First
}

// Health is what an update must not make worse.
type Health struct {
	Array     string // its state; empty until the controller is serving
	Drives    int
	Addresses int
}

type Record struct {
	State  State
	Boot   string // the kernel's id of the boot during which the update was installed
	Before Health
	// Unattended says that the array was encrypted, and needed nobody to unlock it.
	Unattended bool
}

func (r Record) Bytes() []byte {
	text := fmt.Appendf(nil, "%sstate=%c\nboot=%.64s\narray=%.64s\ndrives=%d\naddresses=%d\n",
		signature, r.State, r.Boot, r.Before.Array, r.Before.Drives, r.Before.Addresses)
	if r.Unattended {
		text = append(text, "unattended=yes\n"...)
	}
	return slices.Concat(text, bytes.Repeat([]byte("#"), RecordSize-len(text)))
}

// ParseRecord takes what it can: the record was written by another release, and may be torn.
func ParseRecord(sector []byte) (r Record) {
	text, found := strings.CutPrefix(string(sector), signature)
	if !found {
		return r
	}
	for line := range strings.SplitSeq(text, "\n") {
		switch name, value, _ := strings.Cut(line, "="); name {
		case "state":
			r.State = parseState(value)
		case "boot":
			r.Boot = value
		case "array":
			r.Before.Array = value
		case "drives":
			r.Before.Drives, _ = strconv.Atoi(value)
		case "addresses":
			r.Before.Addresses, _ = strconv.Atoi(value)
		case "unattended":
			r.Unattended = value == "yes"
		}
	}
	return r
}

func parseState(value string) State {
	if len(value) == 1 {
		if s := State(value[0]); s.IsConfirmed() || s == Empty || s == Armed || s == Tried {
			return s
		}
	}
	return Unreadable
}

// Preamble is all that comes before the bundle.
func Preamble(r Record) []byte {
	record := bundle.Member("state", r.Bytes())
	return slices.Concat(record, bundle.Member("padding", make([]byte, BundleAt-len(record)-bundle.BlockSize)))
}
