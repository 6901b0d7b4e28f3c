package memcached

import "encoding/binary"

// A packet of the binary protocol is a header, extras, a key and a value. The header is big-endian:
//
//	magic (1)  opcode (1)  key's length (2)  extras' length (1)  type (1)  status (2)
//	length of all that follows the header (4)  opaque (4)  CAS (8)
const (
	headerSize    = 24
	requestMagic  = 0x80
	responseMagic = 0x81
)

type packet struct {
	opcode             byte
	opaque             uint32
	cas                uint64
	extras, key, value []byte
	binaryCommand
}

type status uint16

const (
	statusOK         status = 0x00
	statusNotFound   status = 0x01
	statusExists     status = 0x02
	statusTooLarge   status = 0x03
	statusInvalid    status = 0x04
	statusNotStored  status = 0x05
	statusNotNumeric status = 0x06
	statusAuthError  status = 0x20
	statusUnknown    status = 0x81
	statusNoMemory   status = 0x82
	statusInternal   status = 0x84
)

var statusTexts = map[status]string{
	statusNotFound:   "Not found",
	statusExists:     "Data exists for key.",
	statusTooLarge:   "Too large.",
	statusInvalid:    "Invalid arguments",
	statusNotStored:  "Not stored.",
	statusNotNumeric: "Non-numeric server-side value for incr or decr",
	statusAuthError:  "Auth failure.",
	statusUnknown:    "Unknown command",
	statusNoMemory:   "Out of memory",
	statusInternal:   "The array cannot read or write this item",
}

var binaryOutcomes = [outcomes]status{
	notFound: statusNotFound, exists: statusExists, notStored: statusNotStored, notNumeric: statusNotNumeric,
	tooLarge: statusTooLarge, noSpace: statusNoMemory, failed: statusInternal,
}

type verb uint8

const (
	verbUnknown verb = iota
	verbGet
	verbGetAndTouch
	verbTouch
	verbStore
	verbDelete
	verbIncrement
	verbDecrement
	verbFlush
	verbStat
	verbNoop
	verbVersion
	verbQuit
	verbListMechanisms
	verbAuthenticate
)

// A binaryCommand is what an opcode means. A quiet one says nothing of success or, if it is a get, of a miss.
type binaryCommand struct {
	verb           verb
	mode           mode
	quiet, withKey bool
}

var binaryCommands = [256]binaryCommand{
	0x00: {verb: verbGet}, 0x09: {verb: verbGet, quiet: true},
	0x0c: {verb: verbGet, withKey: true}, 0x0d: {verb: verbGet, withKey: true, quiet: true},
	0x1d: {verb: verbGetAndTouch}, 0x1e: {verb: verbGetAndTouch, quiet: true},
	0x23: {verb: verbGetAndTouch, withKey: true}, 0x24: {verb: verbGetAndTouch, withKey: true, quiet: true},
	0x01: {verb: verbStore, mode: modeSet}, 0x11: {verb: verbStore, mode: modeSet, quiet: true},
	0x02: {verb: verbStore, mode: modeAdd}, 0x12: {verb: verbStore, mode: modeAdd, quiet: true},
	0x03: {verb: verbStore, mode: modeReplace}, 0x13: {verb: verbStore, mode: modeReplace, quiet: true},
	0x0e: {verb: verbStore, mode: modeAppend}, 0x19: {verb: verbStore, mode: modeAppend, quiet: true},
	0x0f: {verb: verbStore, mode: modePrepend}, 0x1a: {verb: verbStore, mode: modePrepend, quiet: true},
	0x04: {verb: verbDelete}, 0x14: {verb: verbDelete, quiet: true},
	0x05: {verb: verbIncrement}, 0x15: {verb: verbIncrement, quiet: true},
	0x06: {verb: verbDecrement}, 0x16: {verb: verbDecrement, quiet: true},
	0x07: {verb: verbQuit}, 0x17: {verb: verbQuit, quiet: true},
	0x08: {verb: verbFlush}, 0x18: {verb: verbFlush, quiet: true},
	0x0a: {verb: verbNoop}, 0x0b: {verb: verbVersion}, 0x10: {verb: verbStat}, 0x1c: {verb: verbTouch},
	0x20: {verb: verbListMechanisms}, 0x21: {verb: verbAuthenticate}, 0x22: {verb: verbAuthenticate},
}

// takes reports whether a command may have parts of these lengths.
func (b binaryCommand) takes(extras, key, value int) bool {
	switch b.verb {
	case verbGet, verbDelete:
		return extras == 0 && key > 0 && value == 0
	case verbGetAndTouch, verbTouch:
		return extras == 4 && key > 0 && value == 0
	case verbStore:
		return extras == choose(b.mode == modeAppend || b.mode == modePrepend, 0, 8) && key > 0
	case verbIncrement, verbDecrement:
		return extras == 20 && key > 0 && value == 0
	case verbFlush:
		return (extras == 0 || extras == 4) && key+value == 0
	case verbStat:
		return extras+value == 0
	case verbAuthenticate:
		return extras == 0 && key > 0 && value <= maxCredentials
	}
	return b.verb == verbUnknown || extras+key+value == 0
}

// respond adds the header of a response.
func (c binaryProtocol) respond(p *packet, s status, cas uint64, extras, key, value int) {
	out := binary.BigEndian.AppendUint16(append(c.out, responseMagic, p.opcode), uint16(key))
	out = binary.BigEndian.AppendUint16(append(out, byte(extras), 0), uint16(s))
	out = binary.BigEndian.AppendUint32(out, uint32(extras+key+value))
	out = binary.BigEndian.AppendUint32(out, p.opaque)
	c.out = binary.BigEndian.AppendUint64(out, cas)
}

func (c binaryProtocol) respondText(p *packet, s status, text string) {
	c.respond(p, s, 0, 0, 0, len(text))
	c.text(text)
}

func (c binaryProtocol) refuse(p *packet, s status) { c.respondText(p, s, statusTexts[s]) }

// conclude gives a response that has no body unless it is an error.
func (c binaryProtocol) conclude(p *packet, result outcome, cas uint64) {
	if result != done {
		c.refuse(p, binaryOutcomes[result])
	} else if !p.quiet {
		c.respond(p, statusOK, cas, 0, 0, 0)
	}
}
