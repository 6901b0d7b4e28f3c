package boot

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/appliance/boot/layout"
	"github.com/basalt-storage/basalt/appliance/hardware"
	"github.com/basalt-storage/basalt/appliance/medium"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/datapath/drive"
)

const (
	// logPath is a link to the log's partition or, on a machine without one, a file in memory.
	logPath       = "/log"
	logInMemory   = 1 << 20
	flushInterval = time.Second
	// kernelLevel is the least urgent of the kernel's messages that are kept: notices.
	kernelLevel = 5
)

// openState returns nil on a machine that has no boot medium.
func openState(local hardware.Machine, log *slog.Logger) machine.Store {
	path, err := local.Partition(layout.StatePartition)
	if err == nil {
		var partition *os.File
		if partition, err = os.OpenFile(path, os.O_RDWR, 0); err == nil {
			return &medium.Record{Device: partition}
		}
	}
	if !errors.Is(err, fs.ErrNotExist) {
		log.Warn("the network's settings will be kept only on the array", "error", err)
	}
	return nil
}

// createLog is init's, which is the only writer.
func createLog(local hardware.Machine) (*medium.Log, error) {
	if path, err := local.Partition(layout.LogPartition); err == nil && os.Symlink(path, logPath) == nil {
		if log, _, err := openLog(os.O_RDWR); err == nil {
			return log, nil
		}
		_ = os.Remove(logPath) // the stick may be write-protected
	}
	if err := os.WriteFile(logPath, make([]byte, logInMemory), 0o600); err != nil {
		return nil, err
	}
	log, _, err := openLog(os.O_RDWR)
	return log, err
}

func openLog(mode int) (*medium.Log, io.Closer, error) {
	file, err := os.OpenFile(logPath, mode, 0)
	if err != nil {
		return nil, nil, err
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return medium.NewLog(file, size), file, nil
}

func printKeptLog(w io.Writer) error {
	defer drive.StepAside()()
	log, file, err := openLog(os.O_RDONLY)
	if err != nil {
		return err
	}
	defer file.Close()
	return log.Print(w)
}

// keepFlushing gives up at the first error, since the kernel would log each further one.
func keepFlushing(kept *medium.Log, log *slog.Logger) {
	for range time.Tick(flushInterval) {
		if err := kept.Flush(); err != nil {
			log.Error("the log is no longer kept on the boot medium", "error", err)
			return
		}
	}
}

// copyKernelLog starts with what the kernel said before there was an init.
func copyKernelLog(w io.Writer) {
	kernel, err := os.Open("/dev/kmsg")
	if err != nil {
		return
	}
	defer kernel.Close()
	record := make([]byte, 8<<10) // each read is one record, and needs room for the longest
	for {
		n, err := kernel.Read(record)
		if err != nil && !errors.Is(err, unix.EPIPE) { // EPIPE: some were overwritten unread
			return
		}
		fmt.Fprint(w, kernelLine(record[:n]))
	}
}

// kernelLine is empty for what is not worth keeping. A record is "priority,sequence,microseconds,flags;text".
func kernelLine(record []byte) string {
	first, _, _ := bytes.Cut(record, []byte("\n"))
	header, text, _ := strings.Cut(string(first), ";")
	fields := strings.Split(header, ",")
	if priority, err := strconv.Atoi(fields[0]); err != nil || priority&7 > kernelLevel || len(fields) < 3 {
		return ""
	}
	since, _ := strconv.ParseInt(fields[2], 10, 64)
	return fmt.Sprintf("kernel [%.3f] %s\n", float64(since)/1e6, text)
}
