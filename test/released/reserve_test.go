package released

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/basalt-storage/basalt/test/harness"
)

// reserve leaves a persistent reservation on a disk. Only a host can make one, and none of the
// tests' tools leaves one behind, so this speaks just enough iSCSI (RFC 7143).
func reserve(disk harness.Disk) error {
	conn, err := net.Dial("tcp", disk.Portal)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	login := [48]byte{0: 0x43, 1: 0x87, 8: 0x80} // straight to the full feature phase
	keys := "InitiatorName=" + disk.Initiator + "\x00TargetName=" + disk.Target + "\x00SessionType=Normal\x00"
	if answer, err := exchange(conn, login, []byte(keys)); err != nil || answer[36] != 0 {
		return fmt.Errorf("the login got %x: %w", answer, err)
	}
	const reserveOut, register, reserve, writeExclusive, key, length = 0x5f, 0, 1, 1, 0x42, 24
	for n, step := range []struct {
		command    []byte
		parameters [length]byte
	}{
		{[]byte{0}, [length]byte{}}, // TEST UNIT READY takes a new session's unit attention
		{[]byte{0: reserveOut, 1: register, 8: length}, [length]byte{15: key}},
		{[]byte{0: reserveOut, 1: reserve, 2: writeExclusive, 8: length}, [length]byte{7: key}},
	} {
		header := [48]byte{0: 0x01, 1: 0xa1, 9: byte(disk.LUN), 19: byte(n + 1), 23: length, 27: byte(n)}
		copy(header[32:], step.command)
		if answer, err := exchange(conn, header, step.parameters[:]); err != nil || n > 0 && (answer[0] != 0x21 || answer[3] != 0) {
			return fmt.Errorf("the command %x got %x: %w", step.command, answer, err)
		}
	}
	return nil
}

// exchange sends one PDU, and returns the header of the next that comes.
func exchange(conn net.Conn, header [48]byte, data []byte) (answer [48]byte, err error) {
	binary.BigEndian.PutUint32(header[4:], uint32(len(data)))
	padding := make([]byte, -len(data)&3)
	if _, err := (&net.Buffers{header[:], data, padding}).WriteTo(conn); err != nil {
		return answer, err
	}
	if _, err := io.ReadFull(conn, answer[:]); err != nil {
		return answer, err
	}
	_, err = io.CopyN(io.Discard, conn, int64(binary.BigEndian.Uint32(answer[4:])+3)&^3)
	return answer, err
}
