package scsi

// The reporting options of REPORT SUPPORTED OPERATION CODES.
const (
	listAll = iota
	byOpcode
	byOpcodeAndAction
	byEither
)

// noTimeouts is a command timeouts descriptor that recommends nothing.
var noTimeouts = [12]byte{1: 10}

func decodeReportOpcodes(c *Command) Sense { return c.allow(be.Uint32(c.CDB[6:])) }

func reportOpcodes(c *Command, p []byte) Sense {
	target := c.nexus.target
	option, timeouts := c.CDB[2]&0x07, c.CDB[2]&0x80 != 0
	if option == listAll {
		return c.report(p, listOperations(target.operations, timeouts))
	}
	family := target.byOpcode[c.CDB[3]]
	if option > byEither || len(family) > 0 && option != byEither && family[0].is(hasAction) != (option == byOpcodeAndAction) {
		return invalidField(2)
	}
	return c.report(p, describeOperation(target.find(c.CDB[3], be.Uint16(c.CDB[4:])), timeouts))
}

func listOperations(all []operation, timeouts bool) []byte {
	const actionValid, timeoutsPresent = 0x01, 0x02
	var list []byte
	for _, op := range all {
		flags := bit(op.is(hasAction), actionValid) | bit(timeouts, timeoutsPresent)
		list = append(list, op.opcode(), 0, 0, byte(op.action()), 0, flags, 0, byte(len(op.usage)))
		if timeouts {
			list = append(list, noTimeouts[:]...)
		}
	}
	return append(be.AppendUint32(nil, uint32(len(list))), list...)
}

func describeOperation(op *operation, timeouts bool) []byte {
	const unsupported, supported, timeoutsPresent = 0x01, 0x03, 0x80
	if op == nil {
		return []byte{0, unsupported, 0, 0}
	}
	data := append([]byte{0, supported | bit(timeouts, timeoutsPresent), 0, byte(len(op.usage))}, op.usage...)
	if timeouts {
		data = append(data, noTimeouts[:]...)
	}
	return data
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
