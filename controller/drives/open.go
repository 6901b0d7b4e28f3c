package drives

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/label"
)

// probeTimeout is how long a drive may take to show its label, so that a hung one delays the rest little.
const probeTimeout = 15 * time.Second

// openDrives owns the open drives. To have one open is to have it locked, so it holds the
// array's members, and every candidate while there is no array, against a second controller.
// Other drives are open only while they are looked at. The Rack's lock guards it.
type openDrives struct {
	config   Config
	log      *slog.Logger
	held     []drive.Drive     // oldest first
	reported map[string]string // the last thing logged about each path
	hung     sync.Map          // paths whose probe has not returned
}

// survey opens and probes every candidate that is not held already, and holds those too.
func (o *openDrives) survey() (candidates, error) {
	paths, err := o.config.Candidates()
	if err != nil {
		return nil, fmt.Errorf("looking for drives: %w", err)
	}
	var found candidates
	for _, path := range paths {
		if o.holding(path) == nil {
			found = append(found, o.open(path))
		}
	}
	var probes sync.WaitGroup
	for i := range found {
		probes.Go(func() { o.probe(&found[i]) })
	}
	probes.Wait()
	return found, nil
}

// surveyAlone is a survey that fails if another process has one of the drives.
func (o *openDrives) surveyAlone() (candidates, error) {
	found, err := o.survey()
	for _, c := range found {
		if errors.Is(c.err, drive.ErrBusy) {
			return nil, c.err
		}
	}
	return found, err
}

// inspect opens and probes a drive that the administrator has named.
func (o *openDrives) inspect(field, path string) (candidate, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return candidate{}, err
	}
	known, err := o.isCandidate(path)
	if err != nil {
		return candidate{}, err
	}
	if !known && o.config.Adopt == nil {
		return candidate{}, refusal.BadField(field, "%s is not one of this machine's data drives", path)
	}
	c := o.open(path)
	if held := o.holding(path); held != nil && errors.Is(c.err, drive.ErrBusy) {
		c.drive, c.err = held, nil // the lock is ours
	}
	if o.probe(&c); c.err != nil {
		return c, refusal.BadField(field, "%v", c.err)
	}
	return c, nil
}

func (o *openDrives) isCandidate(path string) (bool, error) {
	paths, err := o.config.Candidates()
	return slices.Contains(paths, path), err
}

// adopt makes sure that the next start looks at a path.
func (o *openDrives) adopt(path string) error {
	if known, err := o.isCandidate(path); known || err != nil {
		return err
	}
	return o.config.Adopt(path)
}

func (o *openDrives) open(path string) candidate {
	c := candidate{path: path}
	if _, hung := o.hung.Load(path); hung {
		c.err = errHung(path)
	} else if c.drive, c.err = o.config.OpenDrive(path); c.err == nil {
		o.held = append(o.held, c.drive)
	}
	return c
}

func errHung(path string) error { return fmt.Errorf("%s does not answer", path) }

func (o *openDrives) probe(c *candidate) {
	if c.err != nil {
		return
	}
	o.hung.Store(c.path, true)
	answer := make(chan candidate, 1)
	go func(c candidate) {
		c.Label, c.err = label.Read(c.drive)
		o.hung.Delete(c.path)
		answer <- c
	}(*c)
	select {
	case *c = <-answer:
	case <-time.After(probeTimeout):
		c.err = errHung(c.path)
	}
}

func (o *openDrives) holding(path string) drive.Drive {
	for _, d := range slices.Backward(o.held) {
		if d.Name() == path {
			return d
		}
	}
	return nil
}

// keepOnly lets go of all but an engine's drives. Where a path has been opened more often than
// the engine uses it, the older handles are of drives that have since been replaced.
func (o *openDrives) keepOnly(members []engine.DriveStatus) {
	wanted := map[string]int{}
	for _, m := range members {
		if m.State != engine.DriveMissing {
			wanted[m.Name]++
		}
	}
	for i, d := range slices.Backward(o.held) {
		if wanted[d.Name()]--; wanted[d.Name()] < 0 {
			_ = d.Close() // it holds nothing of the array's
			o.held = slices.Delete(o.held, i, i+1)
		}
	}
}

// releaseAfter lets go of every drive but the first n.
func (o *openDrives) releaseAfter(n int) error {
	var errs []error
	for _, d := range o.held[n:] {
		errs = append(errs, d.Close())
	}
	o.held = o.held[:n]
	return errors.Join(errs...)
}

func (o *openDrives) releaseAll() error { return o.releaseAfter(0) }

// report logs each refused drive by name, once.
func (o *openDrives) report(found candidates, array string) {
	reasons := map[string]string{}
	for _, c := range found {
		_, reason := c.verdict(array)
		if reasons[c.path] = reason; reason == "" || reason == o.reported[c.path] {
			continue
		}
		if errors.Is(c.err, fs.ErrNotExist) {
			o.log.Warn("drive not found", "drive", c.path)
		} else {
			o.log.Warn("drive refused and left untouched", "drive", c.path, "reason", reason)
		}
	}
	o.reported = reasons
}
