package scsi

import (
	"errors"

	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
)

// Status is the status byte that ends a command.
type Status byte

// The statuses that this target returns.
const (
	StatusGood           Status = 0x00
	StatusCheckCondition Status = 0x02
	StatusBusy           Status = 0x08
	StatusConflict       Status = 0x18
	StatusTaskSetFull    Status = 0x28
	StatusTaskAborted    Status = 0x40
)

// SenseLength is the size of sense data in fixed format.
const SenseLength = 18

// Sense is the outcome of a command: its status and, for CHECK CONDITION, the reason.
// The zero value is success.
type Sense struct {
	Status Status
	Key    byte
	Code   uint16 // the additional sense code, then its qualifier

	field    uint16 // the byte of the CDB at fault; the opcode never is
	position uint32 // where a comparison failed
}

const (
	keyMediumError    = 0x03
	keyIllegalRequest = 0x05
	keyUnitAttention  = 0x06
	keyDataProtect    = 0x07
	keyCopyAborted    = 0x0a
	keyAborted        = 0x0b
	keyMiscompare     = 0x0e
)

var (
	good             Sense
	senseBusy        = Sense{Status: StatusBusy}
	senseTaskSetFull = Sense{Status: StatusTaskSetFull}
	senseConflict    = Sense{Status: StatusConflict}
	senseTaskAborted = Sense{Status: StatusTaskAborted}

	senseWriteError         = checkCondition(keyMediumError, 0x0c00)
	senseReadError          = checkCondition(keyMediumError, 0x1100)
	senseWritesLost         = checkCondition(keyMediumError, 0x1401) // "record not found": Linux would retry a write error
	senseInvalidTransfer    = checkCondition(keyIllegalRequest, 0x0e03)
	senseParameterLength    = checkCondition(keyIllegalRequest, 0x1a00)
	senseInvalidOpcode      = checkCondition(keyIllegalRequest, 0x2000)
	senseOutOfRange         = checkCondition(keyIllegalRequest, 0x2100)
	senseNoSuchUnit         = checkCondition(keyIllegalRequest, 0x2500)
	senseInvalidParameter   = checkCondition(keyIllegalRequest, 0x2600)
	senseInvalidRelease     = checkCondition(keyIllegalRequest, 0x2604)
	senseTooManyVolumes     = checkCondition(keyIllegalRequest, 0x2606)
	senseUnknownVolumeType  = checkCondition(keyIllegalRequest, 0x2607)
	senseTooManySegments    = checkCondition(keyIllegalRequest, 0x2608)
	senseUnknownSegmentType = checkCondition(keyIllegalRequest, 0x2609)
	senseCannotSave         = checkCondition(keyIllegalRequest, 0x3900)
	senseTooManyKeys        = checkCondition(keyIllegalRequest, 0x5504)
	sensePowerOn            = checkCondition(keyUnitAttention, 0x2900)
	senseReset              = checkCondition(keyUnitAttention, 0x2903)
	senseNexusLost          = checkCondition(keyUnitAttention, 0x2907)
	senseModesChanged       = checkCondition(keyUnitAttention, 0x2a01)
	senseCleared            = checkCondition(keyUnitAttention, 0x2a03)
	senseReleased           = checkCondition(keyUnitAttention, 0x2a04)
	sensePreempted          = checkCondition(keyUnitAttention, 0x2a05)
	senseCapacityChanged    = checkCondition(keyUnitAttention, 0x2a09)
	senseSpaceLow           = checkCondition(keyUnitAttention, 0x3807)
	senseLUNsChanged        = checkCondition(keyUnitAttention, 0x3f0e)
	senseWriteProtected     = checkCondition(keyDataProtect, 0x2700)
	senseOutOfSpace         = checkCondition(keyDataProtect, 0x2707)
	senseCopyFailed         = checkCondition(keyCopyAborted, 0x0000)
	senseCopyUnlisted       = checkCondition(keyCopyAborted, 0x0804) // a segment names a volume that the list lacks
	senseCopyUnreachable    = checkCondition(keyCopyAborted, 0x0d02) // on which ESXi copies the data itself
	senseDataLost           = checkCondition(keyAborted, 0x4705)
)

func checkCondition(key byte, code uint16) Sense {
	return Sense{Status: StatusCheckCondition, Key: key, Code: code}
}

func invalidField(at int) Sense {
	s := checkCondition(keyIllegalRequest, 0x2400)
	s.field = uint16(at)
	return s
}

func miscompare(at int64) Sense {
	s := checkCondition(keyMiscompare, 0x1d00)
	s.position = uint32(at)
	return s
}

var senseOfCause = map[error]Sense{
	block.ErrFull:        senseOutOfSpace,
	block.ErrReadOnly:    senseWriteProtected,
	block.ErrGone:        senseNoSuchUnit,
	block.ErrBusy:        senseBusy,
	block.ErrStopped:     senseTaskAborted,
	reserve.ErrConflict:  senseConflict,
	reserve.ErrWrongType: senseInvalidRelease,
	reserve.ErrNoType:    invalidField(2),
	reserve.ErrNoVictim:  senseInvalidParameter,
	reserve.ErrTooMany:   senseTooManyKeys,
}

// senseOf translates a volume's error. Only one that it has no word for becomes medium, since a
// medium error turns a host's filesystem read-only.
func senseOf(err error, medium Sense) Sense {
	if err == nil {
		return good
	}
	if at, differs := errors.AsType[block.MismatchError](err); differs {
		return miscompare(int64(at))
	}
	for cause, sense := range senseOfCause {
		if errors.Is(err, cause) {
			return sense
		}
	}
	return medium
}

// Fixed encodes the sense data in fixed format.
func (s Sense) Fixed() [SenseLength]byte {
	const current, informationValid, pointsIntoCDB = 0x70, 0x80, 0xc0
	p := [SenseLength]byte{0: current, 2: s.Key, 7: SenseLength - 8}
	be.PutUint16(p[12:], s.Code)
	if s.Key == keyMiscompare {
		p[0] |= informationValid
		be.PutUint32(p[3:], s.position)
	}
	if s.field != 0 {
		p[15] = pointsIntoCDB
		be.PutUint16(p[16:], s.field)
	}
	return p
}

// Sense travels with each status, so all that REQUEST SENSE can find is a unit attention.
func decodeRequestSense(c *Command) Sense {
	c.taken = senseNoSuchUnit
	if u := c.nexus.units[c.LUN]; u != nil {
		c.taken = c.nexus.takeAttention(u, c.info.Size)
	}
	if c.taken == senseBusy {
		return senseBusy
	}
	return c.allow(uint32(c.CDB[4]))
}

func requestSense(c *Command, p []byte) Sense {
	data := c.taken.Fixed()
	return c.report(p, data[:])
}
