package nvme

import (
	"errors"

	"github.com/basalt-storage/basalt/controller/front/block"
)

// An entry is a command as a submission queue holds it.
type entry [64]byte

const opFabrics = 0x7f

func (e *entry) opcode() byte      { return e[0] }
func (e *entry) fusion() byte      { return e[1] & 3 }
func (e *entry) id() uint16        { return le.Uint16(e[2:]) }
func (e *entry) namespace() uint32 { return e.word(1) }
func (e *entry) word(n int) uint32 { return le.Uint32(e[4*n:]) }

// The command's one data descriptor says where its data is, and how much.
func (e *entry) dataLength() int64 { return int64(e.word(8)) }
func (e *entry) inCapsule() bool   { return e[39] == 0x01 }

// checkData is for a command that moves from least to most bytes, of which its capsule brought some.
func (e *entry) checkData(least, most, brought int, toHost bool) status {
	const byTransport = 0x5a
	switch length := e.dataLength(); {
	case most == 0 && brought == 0:
		return success
	case e.inCapsule() && toHost, !e.inCapsule() && e[39] != byTransport:
		return badDescriptorType
	case e.inCapsule() && le.Uint64(e[24:]) != 0:
		return badDescriptorOffset
	case length < int64(least) || length > int64(most), e.inCapsule() && length != int64(brought), !e.inCapsule() && brought > 0:
		return badDataLength
	}
	return success
}

// A status is a completion's, without the phase.
type status uint16

const (
	// final tells the host not to try again, and delayed to wait for retryDelay first.
	final   status = 1 << 14
	delayed status = 1 << 11

	success             status = 0
	badOpcode                  = 0x001 | final
	badField                   = 0x002 | final
	fusedFailed                = 0x009 | final
	fusedMissing               = 0x00a | final
	badNamespace               = 0x00b | final
	commandOutOfOrder          = 0x00c | final
	badDataLength              = 0x00f | final
	badDescriptorType          = 0x011 | final
	badDescriptorOffset        = 0x016 | final
	writeProtected             = 0x020 | final
	damagedInTransit    status = 0x022
	outOfRange                 = 0x080 | final
	capacityExceeded           = 0x081 | final
	notReady                   = 0x082 | delayed

	tooManyEventRequests          = 0x105 | final
	badLogPage                    = 0x109 | final
	notSaveable                   = 0x10d | final
	notChangeable                 = 0x10e | final
	incompatibleFormat            = 0x180 | final
	controllerBusy         status = 0x181
	badParameter                  = 0x182 | final
	unknownHost                   = 0x184 | final
	authenticationRequired        = 0x191 | final

	writeFault    = 0x280 | final
	readError     = 0x281 | final
	compareFailed = 0x285 | final

	// pathError is for a command that we have no room for. Linux sends it again, any number of times
	// and at once, where it would give up on another status after five.
	pathError status = 0x300
)

func statusOf(err error, otherwise status) status {
	if err == nil {
		return success
	}
	_, differs := errors.AsType[block.MismatchError](err)
	switch {
	case differs:
		return compareFailed
	case errors.Is(err, block.ErrFull):
		return capacityExceeded
	case errors.Is(err, block.ErrReadOnly):
		return writeProtected
	case errors.Is(err, block.ErrGone):
		return badNamespace
	case errors.Is(err, block.ErrBusy):
		return notReady
	}
	return otherwise
}

// After the common header, a response is:
//
//	8        16           18         20           22       24
//	| result | queue head | queue id | command id | status |
const atResult, atQueueHead, atQueueID, atAnsweredID, atStatus = 8, 16, 18, 20, 22

func responseHeader(id uint16, s status, result uint64) header {
	h := header{byte(typeResponse)}
	le.PutUint64(h[atResult:], result)
	le.PutUint16(h[atAnsweredID:], id)
	le.PutUint16(h[atStatus:], uint16(s)<<1)
	return h
}
