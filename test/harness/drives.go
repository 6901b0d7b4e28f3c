package harness

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"testing"
)

const usualDrives = 6

// CopyDrive copies a drive's file, and keeps it sparse.
func CopyDrive(ctx context.Context, from, to string) error {
	_, err := Run(ctx, "cp", "--sparse=always", from, to)
	return err
}

// LastWritten changes with any write to the files, and is far quicker than their digest.
func LastWritten(tb testing.TB, paths ...string) (times string) {
	tb.Helper()
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			tb.Fatal(err)
		}
		times += fmt.Sprintln(info.ModTime().UnixNano())
	}
	return times
}

// Spoil overwrites bytes of a drive's file with garbage.
func Spoil(path string, offset int64, length int) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(bytes.Repeat([]byte{0xa5}, length), offset)
	return errors.Join(err, file.Close())
}

// FindStored returns the drive, of a stopped server's six, that holds the given bytes, which must not compress.
func (s *Server) FindStored(stored []byte) (holder int, offset int64, err error) {
	for n := range usualDrives {
		content, err := os.ReadFile(s.DrivePath(n))
		if err != nil {
			return 0, 0, err
		}
		if at := int64(bytes.LastIndex(content, stored)); at > offset { // the journal's copies come first on a drive
			holder, offset = n, at
		}
	}
	if offset == 0 {
		err = fmt.Errorf("no drive in %s has those bytes", s.Dir)
	}
	return holder, offset, err
}

// SpoilBeyondParity spoils the sector that FindStored finds, and deletes two other drives, whose numbers it returns.
func (s *Server) SpoilBeyondParity(stored []byte) (deleted [2]int, err error) {
	const sector = 512
	holder, offset, err := s.FindStored(stored)
	if err != nil {
		return deleted, err
	}
	deleted = [2]int{(holder + 1) % usualDrives, (holder + 2) % usualDrives}
	return deleted, errors.Join(Spoil(s.DrivePath(holder), offset/sector*sector, sector),
		os.Remove(s.DrivePath(deleted[0])), os.Remove(s.DrivePath(deleted[1])))
}
