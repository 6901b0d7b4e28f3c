// Package shelftest puts simulated drives on a shelf, for the tests of the layers above it.
package shelftest

import (
	"log/slog"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// ReadOnly returns a shelf that has each drive in the slot of its index, but for those that are missing.
func ReadOnly(tb testing.TB, layout shelf.Layout, drives []*simdrive.Drive, missing shelf.Set) *shelf.Shelf {
	s := shelf.New(layout, time.Minute, slog.New(slog.DiscardHandler))
	tb.Cleanup(s.Close)
	for slot := range (shelf.Slot(len(drives)).Only() - 1 - missing).All() {
		s.Enrol(shelf.Identity{Slot: slot, Size: drives[slot].Size()})
		if err := s.Attach(slot, drives[slot]); err != nil {
			tb.Fatal(err)
		}
	}
	return s
}

// Writable is ReadOnly, with every drive taking data.
func Writable(tb testing.TB, layout shelf.Layout, drives []*simdrive.Drive, missing shelf.Set) *shelf.Shelf {
	s := ReadOnly(tb, layout, drives, missing)
	s.EnableWrites()
	s.SetAccepting(s.Writable(), true)
	return s
}
