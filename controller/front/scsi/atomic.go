package scsi

import "github.com/basalt-storage/basalt/controller/front/block"

// maxCompare is all the sectors that the CDB of COMPARE AND WRITE can name.
const maxCompare = 255

func decodeCompareAndWrite(c *Command) Sense {
	sense := decodeRange(c)
	if c.length = 2 * int(c.span); sense == good && c.Residual() != 0 {
		return invalidField(13)
	}
	return sense
}

func compareAndWrite(c *Command, p []byte) Sense {
	if len(p) == 0 {
		return good
	}
	return senseOf(block.CompareAndWrite(c.device, p[:c.span], p[c.span:], c.offset, c.fua()), senseWriteError)
}

// decodeWhole is for a command that must not be carried out in part.
func decodeWhole(c *Command) Sense {
	sense := decodeTransfer(c)
	if sense == good && c.Residual() < 0 {
		return senseInvalidTransfer
	}
	return sense
}

func orWrite(c *Command, p []byte) Sense {
	if len(p) == 0 {
		return good
	}
	return senseOf(block.Or(c.device, p, c.offset, c.fua()), senseWriteError)
}
