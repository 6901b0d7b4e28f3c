package serve

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// unfinishedFile exists from before the first drive file is made until all are formatted. While
// it does, no host has ever been served, so the files hold nothing and can be made again.
const unfinishedFile = "first-start-unfinished"

// formatWith puts off making the keys, which takes a while, until it is known that there will be a new array. They
// have no recovery key: it could only be printed, and a server's output is often a log.
func (c *Command) formatWith(secrets keys.Config) func() (engine.FormatOptions, error) {
	return func() (options engine.FormatOptions, err error) {
		options.Parity = c.Parity
		if err = checkForNewArray(secrets); err == nil && secrets.Passphrase != "" {
			options.Keys, err = keys.NewLocksmith(secrets, int64(c.Memory), clock.Source{Now: time.Now}).MakeUnattended()
		}
		return options, err
	}
}

// makeDrivesOnce makes and formats drive files, in a directory that has never had drives.
func (d *directory) makeDrivesOnce(count int, size int64, format func() (engine.FormatOptions, error)) error {
	if len(d.state.Given) > 0 || d.state.Array != "" {
		return nil
	}
	if err := d.discardUnfinished(); err != nil {
		return err
	}
	if existing, err := d.candidates(); err != nil || len(existing) > 0 {
		return err
	}
	options, err := format()
	if err != nil {
		return err
	}
	if err := d.write(d.file(unfinishedFile), nil); err != nil {
		return err
	}
	if err := d.makeDrives(count, size, options); err != nil {
		return errors.Join(err, d.discardUnfinished())
	}
	return d.finishFirstStart()
}

func (d *directory) makeDrives(count int, size int64, options engine.FormatOptions) error {
	var drives []drive.Drive
	for i := range count {
		made, err := drive.Create(d.file(fmt.Sprintf("drive%d.img", i)), size)
		if err != nil {
			return err
		}
		defer made.Close()
		drives = append(drives, made)
	}
	return engine.Format(drives, options)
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
