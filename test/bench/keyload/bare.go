package keyload

import (
	"fmt"
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/test/bench/stats"
)

// The kernel's struct iocb, whose zero opcode is a read, and its struct io_event.
type (
	aioRequest struct {
		data           uint64
		_              [3]uint32
		fd             uint32
		buffer, length uint64
		offset         int64
		_              [2]uint64
	}
	aioEvent struct {
		data, _   uint64
		result, _ int64
	}
)

// ReadBare keeps direct reads in flight from one thread, as fio's libaio engine does.
func ReadBare(file *os.File, order []int, length, depth int) (result Sample, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var queue uintptr
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, uintptr(depth), uintptr(unsafe.Pointer(&queue)), 0); errno != 0 {
		return result, fmt.Errorf("io_setup: %w", errno)
	}
	memory, requests := buffer.Aligned(depth*length), make([]aioRequest, depth)
	defer func() {
		_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, queue, 0, 0) // waits for what is in flight
		runtime.KeepAlive(memory)
	}()
	events, sent, batch := make([]aioEvent, depth), make([]time.Duration, depth), []*aioRequest{}
	for slot := range requests {
		requests[slot] = aioRequest{data: uint64(slot), fd: uint32(file.Fd()), buffer: uint64(uintptr(unsafe.Pointer(&memory[slot*length]))), length: uint64(length)}
		batch = append(batch, &requests[slot])
	}
	before, start := threadCPU(), time.Now()
	for next := 0; len(result.Timings) < len(order); {
		batch = batch[:min(len(batch), len(order)-next)]
		for _, r := range batch {
			r.offset, sent[r.data], next = int64(order[next]*length), time.Since(start), next+1
		}
		if n, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, queue, uintptr(len(batch)), uintptr(unsafe.Pointer(unsafe.SliceData(batch)))); int(n) != len(batch) {
			return result, fmt.Errorf("io_submit took %d of %d: %w", int(n), len(batch), errno)
		}
		n, _, errno := unix.Syscall6(unix.SYS_IO_GETEVENTS, queue, 1, uintptr(depth), uintptr(unsafe.Pointer(&events[0])), 0, 0)
		if batch = batch[:0]; errno != 0 && errno != unix.EINTR {
			return result, fmt.Errorf("io_getevents: %w", errno)
		}
		for _, e := range events[:max(0, int(n))] {
			if e.result != int64(length) {
				return result, fmt.Errorf("a read of %d bytes gave %d", length, e.result)
			}
			batch, result.Timings = append(batch, &requests[e.data]), append(result.Timings, stats.Timing{Due: sent[e.data], Latency: time.Since(start) - sent[e.data]})
			result.DriveBytes += e.result
		}
	}
	result.Elapsed, result.ClientCPU = time.Since(start), threadCPU()-before
	return result, nil
}
