package nvme

import (
	"hash/crc32"
	"net"
	"strings"
)

const (
	logErrors    = 0x01
	logHealth    = 0x02
	logFirmware  = 0x03
	logChanged   = 0x04
	logEffects   = 0x05
	logDiscovery = 0x70
)

// readLog gives zeros for what is asked beyond a log's end.
func (c *controller) readLog(e *entry) reply {
	const retainEvent = 1 << 15
	length := 4 * (int64(e.word(10)>>16|e.word(11)<<16) + 1)
	offset := le.Uint64(e[48:])
	if length > maxLogRead || offset%4 != 0 {
		return reply{status: badField}
	}
	if s := e.checkData(int(length), int(length), 0, true); s != success { // before a log is cleared
		return reply{status: s}
	}
	var log []byte
	switch id := byte(e.word(10)); {
	case (id == logDiscovery) != c.isDiscovery():
	case id == logDiscovery:
		log = c.discoveryLog()
	case id == logErrors:
		log = make([]byte, 64) // one unused entry: a command's status says all that there is to say
	case id == logHealth:
		log = healthLog(c.server.config.Health())
	case id == logFirmware:
		log = make([]byte, 512)
		log[0] = 1 // the active slot
		putText(log[8:16], c.server.config.Firmware)
	case id == logEffects:
		log = effectsLog()
		c.noteEffectsRead()
	case id == logChanged:
		log = c.changedLog(e.word(10)&retainEvent != 0)
	}
	switch {
	case log == nil:
		return reply{status: badLogPage}
	case offset > uint64(len(log)):
		return reply{status: badField}
	}
	data := make([]byte, length)
	copy(data, log[offset:])
	return reply{data: data}
}

func healthLog(h Health) []byte {
	const (
		degraded, readOnly = 1 << 2, 1 << 3
		dataUnit           = 1000 * 512
	)
	log := make([]byte, 512)
	log[0] = bit(h.Degraded, degraded) | bit(h.ReadOnly, readOnly)
	log[3] = 100 // percent of spare
	for i, count := range []int64{(h.ReadBytes + dataUnit - 1) / dataUnit, (h.WriteBytes + dataUnit - 1) / dataUnit, h.Reads, h.Writes} {
		le.PutUint64(log[32+16*i:], uint64(count))
	}
	return log
}

// effectsLog has a word for each admin command, and then for each I/O command.
func effectsLog() []byte {
	const supported, changesData = 1 << 0, 1 << 1
	log := make([]byte, pageSize)
	for _, opcode := range []int{opGetLog, opIdentify, opAbort, opSetFeatures, opGetFeatures, opEventRequest, opKeepAlive} {
		log[4*opcode] = supported
	}
	for opcode, op := range operations {
		log[4*(256+opcode)] = bit(op.execute != nil, supported) | bit(op.changes, changesData)
	}
	return log
}

const recordSize = 1024 // in the discovery log, whose header is as long

// discoveryLog is read in pieces. Its generation is a sum of its records, so that a host sees if they change meanwhile.
func (c *controller) discoveryLog() []byte {
	var head [recordSize]byte
	var records []byte
	if s := c.server; s.config.Masking.Known(c.hostName) {
		for i, portal := range s.Portals(s.config.Portals, c.admin.socket.LocalAddr().String()) {
			records = append(records, discoveryRecord(uint16(i+1), portal, s.config.NQN)...)
		}
	}
	le.PutUint64(head[:], uint64(crc32.ChecksumIEEE(records)))
	le.PutUint64(head[8:], uint64(len(records)/recordSize))
	return append(head[:], records...)
}

func discoveryRecord(port uint16, portal, subsystem string) []byte {
	const overTCP, ipv4, ipv6, ofNamespaces, flowControlIsOptional = 3, 1, 2, 2, 1 << 2
	host, service, _ := net.SplitHostPort(portal)
	r := make([]byte, recordSize)
	if r[0], r[1], r[2], r[3] = overTCP, ipv4, ofNamespaces, flowControlIsOptional; strings.Contains(host, ":") {
		r[1] = ipv6
	}
	le.PutUint16(r[4:], port)
	le.PutUint16(r[6:], anyController)
	le.PutUint16(r[8:], adminQueueDepth)
	putText(r[32:64], service)
	copy(r[256:][:nameSize], subsystem)
	putText(r[512:768], host)
	return r
}
