package hardware

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
)

const sectorSize = 512

// describeATA asks only for what the drive says that it has. A refused command sends the kernel
// into error recovery, which holds up the drive's other requests.
func (d disk) describeATA(p port) drives.SelfReport {
	const identifyAt = 56 // in the ATA Information page
	facts, page := d.inquiry(), d.vitalData("89")
	if len(page) < identifyAt+sectorSize {
		return facts
	}
	id := identity(page[identifyAt:])
	facts.Model, facts.Serial, facts.Firmware = id.text(27, 46), id.text(10, 19), id.text(23, 26)
	if id.hasLogs() {
		addStatistics(&facts, p)
	}
	if id.hasSMART() {
		addAttributes(&facts, p)
	}
	return facts
}

// An identity is the answer to IDENTIFY DEVICE: 256 little-endian words.
type identity []byte

func (id identity) word(n int) uint16 { return binary.LittleEndian.Uint16(id[2*n:]) }

// The top two bits of words 84 and 87 are 01 if the words of features are valid.
func (id identity) hasLogs() bool  { return id.word(84)>>14 == 1 && id.word(84)&(1<<5) != 0 }
func (id identity) hasSMART() bool { return id.word(87)>>14 == 1 && id.word(85)&1 != 0 }

func (id identity) text(first, last int) string {
	var text []byte
	for n := first; n <= last; n++ {
		text = binary.BigEndian.AppendUint16(text, id.word(n))
	}
	return unpadded(text)
}

// readSector sends an ATA command that answers with one sector, inside ATA PASS-THROUGH (16).
// If that fails it returns zeros, which in all of these answers mean that there is nothing.
func readSector(p port, extended, command, feature, low, middle, high byte) []byte {
	const opcode, pioDataIn, countedSectorsIn = 0x85, 4 << 1, 0x0e
	data := p.scsi([]byte{opcode, pioDataIn | extended, countedSectorsIn, 0, feature, 0, 1, 0, low, 0, middle, 0, high, 0, command, 0}, sectorSize)
	if len(data) < sectorSize {
		return make([]byte, sectorSize)
	}
	return data
}

func readLog(p port, log, page byte) []byte { return readSector(p, 1, 0x2f, 0, log, page, 0) }
func readSMART(p port, feature byte) []byte { return readSector(p, 0, 0xb0, feature, 0, 0x4f, 0xc2) }

// addStatistics reads the Device Statistics log, which means the same on every drive that has it.
func addStatistics(facts *drives.SelfReport, p port) {
	const (
		directory, statistics          = 0x00, 0x04
		temperatures, solidState       = 5, 7
		current, specifiedMax, usedUp  = 8, 88, 8
		supportedAndValid, listOfPages = 0xc0, 9
	)
	if binary.LittleEndian.Uint16(readLog(p, directory, 0)[2*statistics:]) == 0 {
		return
	}
	list := readLog(p, statistics, 0)
	pages := list[listOfPages:][:list[listOfPages-1]]
	// A statistic has eight bytes: these have their value in the first, and all their flags in the last.
	isValid := func(page []byte, at int) bool { return page[at+7]&supportedAndValid == supportedAndValid }
	if slices.Contains(pages, temperatures) {
		page := readLog(p, statistics, temperatures)
		if isValid(page, current) {
			facts.Temperature = celsius(int(int8(page[current])))
		}
		if isValid(page, specifiedMax) {
			facts.TemperatureLimit = celsius(int(int8(page[specifiedMax])))
		}
	}
	if slices.Contains(pages, solidState) {
		if page := readLog(p, statistics, solidState); isValid(page, usedUp) {
			facts.WearPercent = new(int(page[usedUp]))
		}
	}
}

// addAttributes fills from SMART what the statistics left out, and looks for signs of failure.
func addAttributes(facts *drives.SelfReport, p port) {
	const (
		readData, readThresholds     = 0xd0, 0xd1
		flags, value, raw, threshold = 1, 3, 5, 1 // places in an entry
		predictsFailure              = 1
	)
	attributes, thresholds := parseAttributes(readSMART(p, readData)), parseAttributes(readSMART(p, readThresholds))
	for _, id := range []byte{194, 190} {
		if entry := attributes[id]; entry != nil {
			facts.Temperature = cmp.Or(facts.Temperature, celsius(int(entry[raw])))
		}
	}
	if entry := attributes[lifeLeftAttribute(facts.Model)]; entry != nil && entry[value] <= 100 {
		facts.WearPercent = cmp.Or(facts.WearPercent, new(100-int(entry[value])))
	}
	for id, entry := range attributes {
		if entry == nil || thresholds[id] == nil || entry[flags]&predictsFailure == 0 {
			continue
		}
		// Zero is neither a value nor a threshold, and the two highest thresholds are for testing.
		if least := thresholds[id][threshold]; entry[value] > 0 && entry[value] <= least && least < 0xfe {
			facts.Warning = fmt.Sprintf("it predicts its own failure (SMART attribute %d)", id)
		}
	}
}

// parseAttributes returns the entries of a table of SMART values or thresholds, by their ids.
func parseAttributes(sector []byte) (byID [256][]byte) {
	const first, entries, size = 2, 30, 12
	for entry := range slices.Chunk(sector[first:][:entries*size], size) {
		if entry[0] != 0 {
			byID[entry[0]] = entry
		}
	}
	return byID
}

// lifeLeftAttribute is the one that counts down from 100 as a drive wears, or 0. Makers give the
// same numbers other meanings, so a guess would call some new drives worn out.
func lifeLeftAttribute(model string) byte {
	for maker, id := range map[string]byte{"SAMSUNG": 177, "INTEL": 233, "MICRON": 202, "CRUCIAL": 202} {
		if strings.HasPrefix(strings.ToUpper(model), maker) {
			return id
		}
	}
	return 0
}
