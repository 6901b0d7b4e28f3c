package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/buffer"
)

const page = 4 << 10

// fromTheDrives reads values that no cache holds, beside bare reads of a file on the same device.
func fromTheDrives(ctx context.Context, s *settings) error {
	// A value shares its first and last page with its neighbours, so those are left unread.
	const stride = 3
	keys, err := newKeyspace(keyData/page, page)
	if err != nil {
		return err
	}
	srv, err := startKeys(ctx, s, basaltCache("Basalt", keyMemory, false), keys)
	if err != nil {
		return err
	}
	defer srv.stop()
	plain, err := writePlainFile(filepath.Join(srv.array.Dir, "plain"), keys)
	if err != nil {
		return err
	}
	defer plain.Close()
	names := []string{"Basalt", "The drives, 4 KiB", "The drives, 8 KiB"}
	samples, err := inTurn(s, len(names), func(pages int) (keySample, error) {
		order := rand.Perm(keys.count / stride)
		if pages > 0 {
			return readBare(plain, order, stride*page, pages*page)
		}
		if err := dropPages(srv.array.Dir); err != nil {
			return keySample{}, err
		}
		i := -1
		return srv.measureKeys(ctx, keyLoad{keyspace: keys, next: func(time.Duration) (int, bool) {
			i++
			return stride * order[i%len(order)], i < len(order)
		}})
	})
	if err != nil {
		return err
	}
	results := table{keyHeading}
	for i, name := range names {
		samples[i].addTo(&results, name, samples[0])
	}
	fmt.Printf("%d reads of 4 KiB values, %d at once, none from the page cache\n\n%s", keys.count/stride, keyConnections, results)
	return nil
}

func dropPages(dir string) error {
	drives, err := filepath.Glob(filepath.Join(dir, "drive*.img"))
	for _, path := range drives {
		file, openErr := os.Open(path)
		if openErr != nil {
			return openErr
		}
		err = errors.Join(err, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
	}
	return err
}

func writePlainFile(path string, keys *keyspace) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_DIRECT, 0o600)
	if err != nil {
		return nil, err
	}
	chunk := buffer.Aligned(valueStarts)
	copy(chunk, keys.text)
	for written := 0; written < keyData && err == nil; written += len(chunk) {
		_, err = file.Write(chunk)
	}
	if err = errors.Join(err, file.Sync()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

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

// readBare keeps direct reads in flight from one thread, as fio's libaio engine does.
func readBare(file *os.File, order []int, stride, length int) (result keySample, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var queue uintptr
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, keyConnections, uintptr(unsafe.Pointer(&queue)), 0); errno != 0 {
		return result, fmt.Errorf("io_setup: %w", errno)
	}
	memory, requests := buffer.Aligned(keyConnections*length), make([]aioRequest, keyConnections)
	defer func() {
		_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, queue, 0, 0) // waits for what is in flight
		runtime.KeepAlive(memory)
	}()
	events, sent, batch := make([]aioEvent, keyConnections), make([]time.Duration, keyConnections), []*aioRequest{}
	for slot := range requests {
		requests[slot] = aioRequest{data: uint64(slot), fd: uint32(file.Fd()), buffer: uint64(uintptr(unsafe.Pointer(&memory[slot*length]))), length: uint64(length)}
		batch = append(batch, &requests[slot])
	}
	before, start := threadCPU(), time.Now()
	for next := 0; len(result.timings) < len(order); {
		batch = batch[:min(len(batch), len(order)-next)]
		for _, r := range batch {
			r.offset, sent[r.data], next = int64(order[next]*stride), time.Since(start), next+1
		}
		if n, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, queue, uintptr(len(batch)), uintptr(unsafe.Pointer(unsafe.SliceData(batch)))); int(n) != len(batch) {
			return result, fmt.Errorf("io_submit took %d of %d: %w", int(n), len(batch), errno)
		}
		n, _, errno := unix.Syscall6(unix.SYS_IO_GETEVENTS, queue, 1, keyConnections, uintptr(unsafe.Pointer(&events[0])), 0, 0)
		if batch = batch[:0]; errno != 0 && errno != unix.EINTR {
			return result, fmt.Errorf("io_getevents: %w", errno)
		}
		for _, e := range events[:max(0, int(n))] {
			if e.result != int64(length) {
				return result, fmt.Errorf("a read of %d bytes gave %d", length, e.result)
			}
			batch, result.timings = append(batch, &requests[e.data]), append(result.timings, timing{sent[e.data], time.Since(start) - sent[e.data]})
			result.driveBytes += e.result
		}
	}
	result.elapsed, result.clientCPU = time.Since(start), threadCPU()-before
	return result, nil
}
