package hardware

import (
	"encoding/binary"
	"strings"

	"github.com/basalt-storage/basalt/controller/drives"
)

const healthLog, healthLogSize = 0x02, 512

func (d disk) describeNVMe(p port) drives.SelfReport {
	facts := parseHealthLog(p.nvmeLog(healthLog, healthLogSize))
	facts.Model, facts.Serial, facts.Firmware = d.says("model"), d.says("serial"), d.says("firmware_rev")
	return facts
}

// parseHealthLog reads NVMe's SMART / Health Information page.
func parseHealthLog(page []byte) (facts drives.SelfReport) {
	const criticalWarning, kelvins, percentageUsed = 0, 1, 5
	if len(page) < healthLogSize {
		return facts
	}
	var warnings []string
	for bit, meaning := range []string{
		"its spare blocks are running out", "its temperature is out of range", "its reliability is degraded",
		"it has become read-only", "its power-loss protection has failed", "its persistent memory is unreliable",
	} {
		if page[criticalWarning]&(1<<bit) != 0 {
			warnings = append(warnings, meaning)
		}
	}
	facts.Warning = strings.Join(warnings, ", ")
	facts.Temperature = celsius(int(binary.LittleEndian.Uint16(page[kelvins:])) - 273)
	facts.WearPercent = new(int(page[percentageUsed]))
	return facts
}
