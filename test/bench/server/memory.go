package server

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/test/bench/experiment"
)

// driveFlags size the drives, if they are in memory.
func driveFlags(s *experiment.Settings) []string {
	if !s.InMemory {
		return nil
	}
	return []string{"--drive-size", fmt.Sprint(s.DriveSize)}
}

// populate gives drives in memory all their pages, and changes none of their bytes. Finding a page at its
// first write can cost a virtual machine more than all else that the array does, and costs an SSD's host nothing.
func (s *Server) populate() error {
	for n := 0; s.inMemory && n < experiment.Drives; n++ {
		if err := populateFile(s.Array.DrivePath(n)); err != nil {
			return fmt.Errorf("populating a drive: %w", err)
		}
	}
	return nil
}

func populateFile(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil || stat.Blocks*512 >= stat.Size {
		return err
	}
	pages, err := unix.Mmap(int(file.Fd()), 0, int(stat.Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Munmap(pages) }() // fails only for what is not mapped
	for hole := int64(0); err == nil; {
		if hole, err = unix.Seek(int(file.Fd()), hole, unix.SEEK_HOLE); err == nil && hole < stat.Size {
			end := min(stat.Size, hole+1<<20)
			err, hole = unix.Madvise(pages[hole:end], unix.MADV_POPULATE_WRITE), end
		}
	}
	if errors.Is(err, unix.ENXIO) { // the end of the file
		return nil
	}
	return err
}
