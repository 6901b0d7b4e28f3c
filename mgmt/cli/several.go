package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// These let a command for one object take several. Each is asked about and reported as it would be alone.

type volumesDelete struct {
	volumeDelete
	More []string `arg:"" optional:"" help:"Further volumes."`
}

func (c volumesDelete) Run(s *Session) error {
	return each(s, c.Volume, c.More, func(name string) error {
		c.Volume = name
		return c.volumeDelete.Run(s)
	})
}

type volumesPurge struct {
	volumePurge
	More []string `arg:"" optional:"" help:"Further deleted volumes."`
}

func (c volumesPurge) Run(s *Session) error {
	return each(s, c.Volume, c.More, func(name string) error {
		c.Volume = name
		return c.volumePurge.Run(s)
	})
}

type snapshotsDelete struct {
	snapshotDelete
	More []snapshotRef `arg:"" optional:"" help:"Further snapshots."`
}

func (c snapshotsDelete) Run(s *Session) error {
	return each(s, c.Snapshot, c.More, func(ref snapshotRef) error {
		c.Snapshot = ref
		return c.snapshotDelete.Run(s)
	})
}

func (r snapshotRef) String() string { return r.volume + "@" + r.name }

// each goes on after a failure, though not after an interrupt, and reports every failure at the end.
func each[T comparable](s *Session, first T, more []T, run func(T) error) error {
	if len(more) == 0 {
		return run(first)
	}
	var tried []T
	var failures []string
	for _, object := range append([]T{first}, more...) {
		if slices.Contains(tried, object) {
			continue
		}
		tried = append(tried, object)
		err := errors.New("interrupted")
		if s.ctx.Err() == nil {
			err = run(object)
		}
		if err != nil {
			failures = append(failures, fmt.Sprintf("%v: %v", object, err))
		}
	}
	if len(failures) == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d failed:\n%s", len(failures), len(tried), strings.Join(failures, "\n"))
}
