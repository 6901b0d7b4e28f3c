package controller

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/label"
)

// A rack owns the open drives. To have one open is to have it locked, so the rack holds the
// array's members, and every candidate while there is no array, against a second controller.
// Other drives are open only while it looks at them. The Controller's lock guards it.
type rack struct {
	config      Config
	held        []drive.Drive           // oldest first
	reported    map[string]string       // the last thing logged about each path
	hung        sync.Map                // paths whose probe has not returned
	strayAlerts atomic.Pointer[[]Alert] // as of the last survey
}

func newRack(config Config) *rack { return &rack{config: config} }

// A candidate is what was found at one path.
type candidate struct {
	path  string
	drive drive.Drive // nil if it did not open
	label.Label
	err   error
	stray stray // once an open array has judged it
}

type candidates []candidate

func (all candidates) where(keep func(candidate) bool) candidates {
	return slices.DeleteFunc(slices.Clone(all), func(c candidate) bool { return !keep(c) })
}

func (all candidates) ofKind(kind engine.Kind) candidates {
	return all.where(func(c candidate) bool { return c.is(kind) })
}

func (all candidates) membersOf(array string) candidates {
	// The engine uses a defaced drive only in a way that the owner has chosen.
	return all.where(func(c candidate) bool {
		return c.isMemberOf(array) || c.err == nil && c.Defaced && c.Array.String() == array
	})
}

func (all candidates) drives() []drive.Drive {
	var drives []drive.Drive
	for _, c := range all {
		drives = append(drives, c.drive)
	}
	return drives
}

// signature changes when drives come, go, are swapped under their paths, or grow, as a file does while it is copied back.
func (all candidates) signature() string {
	var text []byte
	for _, c := range all {
		text = fmt.Appendf(text, "%q %d %x %d %d %v ", c.path, c.drive.Size(), c.Drive, c.Epoch, c.JournalEnd, c.Lineage)
	}
	return string(text)
}

func (c candidate) is(kind engine.Kind) bool { return c.err == nil && c.Kind == kind }

// isMemberOf counts a drive that still looks blank, if the array's format was cut short at its last step.
func (c candidate) isMemberOf(array string) bool {
	return (c.is(engine.Member) || c.is(engine.Blank)) && c.Array.String() == array
}

// standsFor reports whether this is the drive of a member that is missing or has failed.
func (c candidate) standsFor(m engine.DriveStatus) bool {
	return c.is(engine.Member) && hex.EncodeToString(c.Drive[:]) == m.ID && !isServing(m) && c.stray.standing == ""
}

// verdict gives the state of a drive that the array is not using and, if it is refused, why.
func (c candidate) verdict(array string) (state, reason string) {
	switch {
	case c.err != nil:
		return "unavailable", c.err.Error()
	case c.is(engine.Blank):
		return "blank", ""
	case c.is(engine.Newer):
		return "newer", fmt.Sprintf("it was written by a later release, in format %d", c.Version)
	case c.isMemberOf(array):
		return "idle", c.stray.reason
	case c.is(engine.Member):
		return "other_array", fmt.Sprintf("it belongs to array %s", c.Array)
	}
	return "foreign", "it holds data that is not Basalt's"
}

// survey opens and probes every candidate that is not held already, and holds those too.
func (r *rack) survey() (candidates, error) {
	paths, err := r.config.Candidates()
	if err != nil {
		return nil, fmt.Errorf("looking for drives: %w", err)
	}
	var found candidates
	for _, path := range paths {
		if r.holding(path) == nil {
			found = append(found, r.open(path))
		}
	}
	var probes sync.WaitGroup
	for i := range found {
		probes.Go(func() { r.probe(&found[i]) })
	}
	probes.Wait()
	return found, nil
}

// surveyAlone is a survey that fails if another process has one of the drives.
func (r *rack) surveyAlone() (candidates, error) {
	found, err := r.survey()
	for _, c := range found {
		if errors.Is(c.err, drive.ErrBusy) {
			return nil, c.err
		}
	}
	return found, err
}

// inspect opens and probes a drive that the administrator has named.
func (r *rack) inspect(field, path string) (candidate, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return candidate{}, err
	}
	known, err := r.isCandidate(path)
	if err != nil {
		return candidate{}, err
	}
	if !known && r.config.Adopt == nil {
		return candidate{}, invalid(field, "%s is not one of this machine's data drives", path)
	}
	c := r.open(path)
	if held := r.holding(path); held != nil && errors.Is(c.err, drive.ErrBusy) {
		c.drive, c.err = held, nil // the lock is ours
	}
	if r.probe(&c); c.err != nil {
		return c, invalid(field, "%v", c.err)
	}
	return c, nil
}

func (r *rack) isCandidate(path string) (bool, error) {
	paths, err := r.config.Candidates()
	return slices.Contains(paths, path), err
}

// adopt makes sure that the next start looks at a path.
func (r *rack) adopt(path string) error {
	if known, err := r.isCandidate(path); known || err != nil {
		return err
	}
	return r.config.Adopt(path)
}

func (r *rack) open(path string) candidate {
	c := candidate{path: path}
	if _, hung := r.hung.Load(path); hung {
		c.err = errHung(path)
	} else if c.drive, c.err = r.config.OpenDrive(path); c.err == nil {
		r.held = append(r.held, c.drive)
	}
	return c
}

func errHung(path string) error { return fmt.Errorf("%s does not answer", path) }

func (r *rack) probe(c *candidate) {
	if c.err != nil {
		return
	}
	r.hung.Store(c.path, true)
	answer := make(chan candidate, 1)
	go func(c candidate) {
		c.Label, c.err = label.Read(c.drive)
		r.hung.Delete(c.path)
		answer <- c
	}(*c)
	select {
	case *c = <-answer:
	case <-time.After(probeTimeout):
		c.err = errHung(c.path)
	}
}

func (r *rack) holding(path string) drive.Drive {
	for _, d := range slices.Backward(r.held) {
		if d.Name() == path {
			return d
		}
	}
	return nil
}

// keepOnly lets go of all but an engine's drives. Where a path has been opened more often than
// the engine uses it, the older handles are of drives that have since been replaced.
func (r *rack) keepOnly(members []engine.DriveStatus) {
	wanted := map[string]int{}
	for _, m := range members {
		if m.State != engine.DriveMissing {
			wanted[m.Name]++
		}
	}
	for i, d := range slices.Backward(r.held) {
		if wanted[d.Name()]--; wanted[d.Name()] < 0 {
			_ = d.Close() // it holds nothing of the array's
			r.held = slices.Delete(r.held, i, i+1)
		}
	}
}

// releaseAfter lets go of every drive but the first n.
func (r *rack) releaseAfter(n int) error {
	var errs []error
	for _, d := range r.held[n:] {
		errs = append(errs, d.Close())
	}
	r.held = r.held[:n]
	return errors.Join(errs...)
}

func (r *rack) releaseAll() error { return r.releaseAfter(0) }

// report logs each refused drive by name, once.
func (r *rack) report(found candidates, array string) {
	reasons := map[string]string{}
	for _, c := range found {
		_, reason := c.verdict(array)
		if reasons[c.path] = reason; reason == "" || reason == r.reported[c.path] {
			continue
		}
		if errors.Is(c.err, fs.ErrNotExist) {
			r.config.Log.Warn("drive not found", "drive", c.path)
		} else {
			r.config.Log.Warn("drive refused and left untouched", "drive", c.path, "reason", reason)
		}
	}
	r.reported = reasons
}
