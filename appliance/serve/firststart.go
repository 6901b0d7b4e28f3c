package serve

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// unfinishedFile exists from before the first drive file is made until all are formatted. While
// it does, no host has ever been served, so the files hold nothing and can be made again.
const unfinishedFile = "first-start-unfinished"

// makeDrivesOnce makes and formats drive files, in a directory that has never had drives.
func (d *directory) makeDrivesOnce(count int, size int64, parity int) error {
	if len(d.state.Given) > 0 || d.state.Array != "" {
		return nil
	}
	if err := d.discardUnfinished(); err != nil {
		return err
	}
	if existing, err := d.candidates(); err != nil || len(existing) > 0 {
		return err
	}
	if err := d.write(d.file(unfinishedFile), nil); err != nil {
		return err
	}
	if err := d.makeDrives(count, size, parity); err != nil {
		return errors.Join(err, d.discardUnfinished())
	}
	return d.finishFirstStart()
}

func (d *directory) makeDrives(count int, size int64, parity int) error {
	var drives []drive.Drive
	for i := range count {
		made, err := drive.Create(d.file(fmt.Sprintf("drive%d.img", i)), size)
		if err != nil {
			return err
		}
		defer made.Close()
		drives = append(drives, made)
	}
	return engine.Format(drives, engine.FormatOptions{Parity: parity})
}

func (d *directory) discardUnfinished() error {
	if _, err := os.Stat(d.file(unfinishedFile)); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	paths, err := d.ownDrives()
	for _, path := range paths {
		err = errors.Join(err, os.Remove(path))
	}
	if err := errors.Join(err, d.sync()); err != nil {
		return err
	}
	return d.finishFirstStart()
}

func (d *directory) finishFirstStart() error {
	if err := os.Remove(d.file(unfinishedFile)); err != nil {
		return err
	}
	return d.sync()
}
