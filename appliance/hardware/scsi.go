package hardware

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
)

// The log pages of a SAS drive.
const (
	supportedPages  = 0x00
	temperaturePage = 0x0d
	solidStatePage  = 0x11
	exceptionsPage  = 0x2f

	// logPageSize is room for the first parameters of a page, which are all that is needed.
	logPageSize = 252
)

func (d disk) inquiry() (facts drives.SelfReport) {
	facts.Model = strings.TrimSpace(strings.TrimPrefix(d.says("vendor")+" "+d.says("model"), "ATA "))
	facts.Serial, facts.Firmware = unpadded(d.vitalData("80")), d.says("rev")
	return facts
}

func (d disk) describeSCSI(p port) drives.SelfReport {
	const failurePredicted = 0x5d
	facts, supported := d.inquiry(), logSense(p, supportedPages)
	read := func(page byte) map[uint16][]byte {
		if !slices.Contains(supported, page) {
			return nil
		}
		return parseLogParameters(logSense(p, page))
	}
	temperatures := read(temperaturePage)
	if now := temperatures[0]; len(now) >= 2 {
		facts.Temperature = celsius(int(now[1]))
	}
	if reference := temperatures[1]; len(reference) >= 2 {
		facts.TemperatureLimit = celsius(int(reference[1]))
	}
	if used := read(solidStatePage)[1]; len(used) >= 4 {
		facts.WearPercent = new(int(used[3]))
	}
	if sense := read(exceptionsPage)[0]; len(sense) >= 2 && sense[0] == failurePredicted {
		facts.Warning = fmt.Sprintf("it predicts its own failure (sense %02X/%02X)", sense[0], sense[1])
	}
	return facts
}

// logSense returns a page's present values, without its header.
func logSense(p port, page byte) []byte {
	const opcode, cumulative, pageCode, header = 0x4d, 0x40, 0x3f, 4
	data := p.scsi([]byte{opcode, 0, cumulative | page, 0, 0, 0, 0, 0, logPageSize, 0}, logPageSize)
	if len(data) < header || data[0]&pageCode != page {
		return nil
	}
	return data[header:min(header+int(binary.BigEndian.Uint16(data[2:])), len(data))]
}

// parseLogParameters returns values by their codes. Each has two bytes of code, one of flags and one of length.
func parseLogParameters(data []byte) map[uint16][]byte {
	const header = 4
	values := map[uint16][]byte{}
	for len(data) >= header && len(data) >= header+int(data[3]) {
		end := header + int(data[3])
		values[binary.BigEndian.Uint16(data)], data = data[header:end], data[end:]
	}
	return values
}
