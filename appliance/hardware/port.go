package hardware

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// commandTimeout, in milliseconds, is generous because the kernel resets a drive that misses it.
const commandTimeout = 60_000

// A port takes commands that read from a drive. Each returns at most size bytes, or nil if it
// failed: a drive that will not say is no different from one that does not know.
type port interface {
	nvmeLog(page byte, size int) []byte
	scsi(command []byte, size int) []byte
}

// A deviceFile is open only during a command, so that it never keeps a pulled drive's name taken.
type deviceFile string

// nvmeCommand is struct nvme_passthru_cmd of linux/nvme_ioctl.h.
type nvmeCommand struct {
	opcode    uint8
	_         [3]uint8
	namespace uint32
	_         [2]uint64
	data      unsafe.Pointer
	_         [8 - unsafe.Sizeof(uintptr(0))]byte
	_, length uint32
	dwords    [6]uint32 // 10 to 15
	timeout   uint32
	_         uint32
}

func (f deviceFile) nvmeLog(page byte, size int) []byte {
	const adminCommand, getLogPage, wholeController = 0xc0484e41, 0x02, 0xffffffff
	data := make([]byte, size)
	command := nvmeCommand{
		opcode: getLogPage, namespace: wholeController, data: unsafe.Pointer(&data[0]), length: uint32(size),
		dwords: [6]uint32{uint32(page) | uint32(size/4-1)<<16}, timeout: commandTimeout,
	}
	if !f.control(adminCommand, unsafe.Pointer(&command)) {
		return nil
	}
	return data
}

// scsiCommand is struct sg_io_hdr of scsi/sg.h.
type scsiCommand struct {
	magic, direction int32
	commandLength    uint8
	_                [3]uint8
	length           uint32
	data, command, _ unsafe.Pointer
	timeout          uint32
	_                [2]uint32
	_                uintptr
	_                [2]uint32 // statuses, which info sums up
	residue          int32
	_, info          uint32
}

func (f deviceFile) scsi(command []byte, size int) []byte {
	const sgIO, fromDevice, abnormal = 0x2285, -3, 1
	data := make([]byte, size)
	request := scsiCommand{
		magic: 'S', direction: fromDevice, commandLength: uint8(len(command)), command: unsafe.Pointer(&command[0]),
		length: uint32(size), data: unsafe.Pointer(&data[0]), timeout: commandTimeout,
	}
	if !f.control(sgIO, unsafe.Pointer(&request)) || request.info&abnormal != 0 {
		return nil
	}
	return data[:size-min(max(int(request.residue), 0), size)]
}

func (f deviceFile) control(request uintptr, argument unsafe.Pointer) (ok bool) {
	file, err := os.OpenFile(string(f), os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	status, _, errno := unix.Syscall(unix.SYS_IOCTL, file.Fd(), request, uintptr(argument))
	return errno == 0 && status == 0
}
