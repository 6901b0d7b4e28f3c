package iscsi

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/scsi"
)

// An initiator sends PDUs one by one, as a test tells it to, so that it can send wrong ones.
type initiator struct {
	*fixture
	socket  net.Conn
	in      *reader
	out     batch
	isid    uint32
	next    uint32 // CmdSN, which also serves as the task tag
	data    []byte
	settled map[string]string
}

var lastISID atomic.Uint32

func (f *fixture) dial() *initiator {
	socket, err := net.Dial("tcp", f.address)
	f.check(err)
	f.check(socket.SetDeadline(time.Now().Add(patience)))
	f.Cleanup(func() { _ = socket.Close() })
	// Numbering starts just short of the wrap, so that every long test crosses it.
	return &initiator{fixture: f, socket: socket, in: newReader(socket), isid: lastISID.Add(1), next: 1<<32 - 20}
}

var (
	normalNames = []pair{{"InitiatorName", testHost}, {"TargetName", testTarget}}
	// eager are the offers of an initiator that sends all it may without being asked.
	eager = []pair{{"InitialR2T", "No"}, {"FirstBurstLength", "262144"}, {"MaxBurstLength", "16776192"}, {keySegment, "262144"}}
)

const toFullFeature = flagTransit | byte(stageOperational)<<2 | byte(stageFullFeature)

func (f *fixture) connect(offers ...pair) *initiator {
	f.Helper()
	i := f.logIn(offers...)
	i.expectNewSession()
	return i
}

func (f *fixture) logIn(offers ...pair) *initiator {
	f.Helper()
	i := f.dial()
	i.offer(append(offers, normalNames...))
	i.expectLogin(0)
	return i
}

// expectNewSession takes the unit attention with which each LUN starts.
func (i *initiator) expectNewSession() {
	i.Helper()
	for lun := range *i.masking.units.Load() {
		h := i.request(opCommand, flagFinal)
		h[9] = byte(lun)
		i.send(h, nil)
		i.expectStatus(scsi.StatusCheckCondition, 0x06, 0x29, 0x00)
	}
}

func (i *initiator) loginHeader(flags byte) header {
	h := newHeader(0x40|opLogin, flags, 0)
	be.PutUint32(h[10:], i.isid)
	h.set(cmdSN, i.next)
	return h
}

func (i *initiator) offer(offers []pair) { i.send(i.loginHeader(toFullFeature), encodeText(offers)) }

func (i *initiator) expectLogin(status uint16) {
	i.Helper()
	h, text := i.expect(opLoginResponse)
	if got := be.Uint16(h[36:]); got != status {
		i.Fatalf("login status %#04x, want %#04x", got, status)
	}
	answers, err := parseText(text)
	i.check(err)
	i.settled = make(map[string]string)
	for _, answer := range answers {
		i.settled[answer.key] = answer.value
	}
}

func (i *initiator) send(h header, data []byte) {
	i.out.lend(&h, data)
	i.check(i.out.Flush(i.socket))
}

// receive returns the next PDU, whose data is valid until the following call.
func (i *initiator) receive() (*header, []byte) {
	h, err := i.in.next()
	i.check(err)
	if i.data == nil {
		i.data = make([]byte, maxSegment)
	}
	i.check(i.in.data(i.data[:h.dataLength()]))
	return h, i.data[:h.dataLength()]
}

func (i *initiator) expect(op opcode) (*header, []byte) {
	i.Helper()
	h, data := i.receive()
	if h.opcode() != op {
		i.Fatalf("got opcode %#x, want %#x: % x", h.opcode(), op, h[:])
	}
	return h, data
}

// expectStatus takes a SCSI response, and for CHECK CONDITION compares its key, code and qualifier.
func (i *initiator) expectStatus(status scsi.Status, sense ...byte) {
	i.Helper()
	h, data := i.expect(opResponse)
	var got []byte
	if len(data) > 0 {
		got = []byte{data[2+2], data[2+12], data[2+13]}
	}
	if scsi.Status(h[3]) != status || string(got) != string(sense) {
		i.Fatalf("got status %#x [% x], want %#x [% x]", h[3], got, status, sense)
	}
}

func (i *initiator) expectClosed() {
	i.Helper()
	if _, err := io.Copy(io.Discard, i.socket); errors.Is(err, os.ErrDeadlineExceeded) {
		i.Fatal("the target kept the connection")
	}
}

func (i *initiator) request(op opcode, flags byte) header {
	h := newHeader(op, flags, i.next&0xffffff)
	h.set(cmdSN, i.next)
	h[9] = 1
	i.next++
	return h
}

func (i *initiator) immediate(op opcode, flags byte) header {
	h := newHeader(0x40|op, flags, 1<<30)
	h.set(cmdSN, i.next)
	h.set(transferTag, noTag)
	h[9] = 1
	return h
}

func (i *initiator) transfer(code, flags byte, offset, length int) header {
	h := i.request(opCommand, flags)
	h.set(expectedLength, uint32(length))
	h[32] = code
	be.PutUint64(h[34:], uint64(offset/block.SectorSize))
	be.PutUint32(h[42:], uint32(length/block.SectorSize))
	return h
}

func (i *initiator) read(offset, length int) header {
	return i.transfer(0x88, flagFinal|flagRead, offset, length)
}

func (i *initiator) write(offset, length int) header {
	return i.transfer(0x8a, flagFinal|flagWrite, offset, length)
}

func (i *initiator) testUnitReady() { i.send(i.request(opCommand, flagFinal), nil) }

// ping proves that the target has read all that was sent, and had nothing to say before.
func (i *initiator) ping() *header {
	i.Helper()
	i.send(i.immediate(opNOPOut, flagFinal), []byte("anyone?"))
	h, echo := i.expect(opNOPIn)
	if string(echo) != "anyone?" {
		i.Fatalf("the ping came back as %q", echo)
	}
	return h
}

func dataOut(task, transfer uint32, offset int) header {
	h := newHeader(opDataOut, flagFinal, task)
	h.set(transferTag, transfer)
	h.set(bufferOffset, uint32(offset))
	return h
}

// burst sends data[from:to] as one sequence of Data-Out PDUs.
func (i *initiator) burst(task, transfer uint32, data []byte, from, to, segment int) {
	for number := uint32(0); from < to; from, number = from+segment, number+1 {
		h := dataOut(task, transfer, from)
		h.set(dataSN, number)
		if from+segment < to {
			h[1] = 0
		}
		i.send(h, data[from:min(to, from+segment)])
	}
}

func (i *initiator) answer(r2t *header, data []byte, segment int) {
	from := int(r2t.get(bufferOffset))
	i.burst(r2t.get(taskTag), r2t.get(transferTag), data, from, from+int(r2t.get(desiredLength)), segment)
}

// readBack reads through the target, and checks how the reply is cut up and numbered.
func (i *initiator) readBack(offset, length, segment, burst int) (got []byte) {
	i.Helper()
	i.send(i.read(offset, length), nil)
	for number := uint32(0); len(got) < length; number++ {
		h, data := i.expect(opDataIn)
		start := len(got)
		got = append(got, data...)
		last := len(got) == length
		if len(data) > segment || h.get(dataSN) != number || int(h.get(bufferOffset)) != start ||
			start/burst != (len(got)-1)/burst || h.has(flagFinal) != (last || len(got)%burst == 0) || h.has(flagStatus) != last {
			i.Fatalf("Data-In %d, at %d of %d, is % x", number, start, length, h[:])
		}
	}
	return got
}
