package experiment

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

const (
	memoryDir = "/dev/shm"
	// Drives is how many `basalt serve` makes.
	Drives = 6
	// The drives are no larger than it makes them, and leave so much for its process.
	largestDrive, processMemory = 8 << 30, 3 << 29
)

// UseMemory puts the drives in memory, and makes them as large as there is room for.
func (s *Settings) UseMemory() error {
	var fs unix.Statfs_t
	var machine unix.Sysinfo_t
	if err := errors.Join(unix.Statfs(memoryDir, &fs), unix.Sysinfo(&machine)); err != nil {
		return err
	}
	room, arrays := int64(min(fs.Bavail*uint64(fs.Bsize), machine.Totalram*uint64(machine.Unit)*15/16)), int64(0)
	for _, runs := range []bool{s.Contends(ISCSI) || s.Contends(NVMe), s.Contends(Full), s.Contends(Encrypted), s.Against != ""} {
		if runs {
			arrays++
		}
	}
	if s.Contends(Tgt) {
		room -= int64(s.Large)
	}
	s.Dir, s.DriveSize = memoryDir, min(largestDrive, (room/max(1, arrays)-processMemory)/Drives)&^(1<<20-1)
	if Drives*s.DriveSize < 2*int64(s.Large) {
		return fmt.Errorf("%s has no room for these servers with volumes of %s: lower --large, or run fewer", memoryDir, humanize.IBytes(uint64(s.Large)))
	}
	return nil
}
