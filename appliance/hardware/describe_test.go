package hardware

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"unsafe"

	"github.com/basalt-storage/basalt/controller/drives"
)

// A script is a drive that knows some answers. It fails the test if it is asked for another.
// Real ones, QEMU's, are asked by the tests in test/firmware.
type script struct {
	t       *testing.T
	answers map[string][]byte
}

func (s script) answer(question string) []byte {
	data, known := s.answers[question]
	if !known {
		s.t.Errorf("the drive was asked for %s", question)
	}
	return data
}

func (s script) nvmeLog(page byte, _ int) []byte { return s.answer(fmt.Sprintf("nvme %02x", page)) }

func (s script) scsi(command []byte, _ int) []byte {
	switch {
	case command[0] == 0x4d:
		return s.answer(fmt.Sprintf("page %02x", command[2]&0x3f))
	case command[14] == 0x2f:
		return s.answer(fmt.Sprintf("log %d.%d", command[8], command[10]))
	}
	return s.answer(fmt.Sprintf("smart %02x", command[4]))
}

func sector(values map[int]byte) []byte {
	data := make([]byte, sectorSize)
	for at, value := range values {
		data[at] = value
	}
	return data
}

// ataInformation is VPD page 89 of a drive that has SMART, and perhaps logs.
func ataInformation(model string, logs bool) string {
	id := make([]byte, sectorSize)
	for word, text := range map[int]string{10: "    S3Z9", 23: "RVT04B6Q", 27: fmt.Sprintf("%-40s", model)} {
		for i := range len(text) {
			id[2*word+(i^1)] = text[i]
		}
	}
	for word, value := range map[int]uint16{84: 0x4000, 85: 1, 87: 0x4000} {
		binary.LittleEndian.PutUint16(id[2*word:], value)
	}
	if logs {
		id[2*84] |= 1 << 5
	}
	return "device/vpd_pg89=" + string(make([]byte, 60)) + string(id)
}

func expectFacts(t *testing.T, got drives.SelfReport, want string) {
	t.Helper()
	if text, err := json.Marshal(got); err != nil || string(text) != want {
		t.Errorf("got  %s\nwant %s", text, want)
	}
}

func TestEachKindOfDriveIsDescribed(t *testing.T) {
	attributes := sector(map[int]byte{2: 5, 3: 1, 5: 9, 14: 177, 17: 93, 26: 190, 29: 64, 31: 36})
	for _, c := range []struct {
		name    string
		files   []string
		answers map[string][]byte
		want    string
	}{{
		"nvme0n1", []string{"device/model=PM9A3   ", "device/serial=S64", "device/firmware_rev=1", "device/hwmon2/temp1_max=76850"},
		map[string][]byte{"nvme 02": sector(map[int]byte{0: 0b101, 1: 0x3b, 2: 0x01, 5: 104})},
		`{"model":"PM9A3","serial":"S64","firmware":"1","wear_percent":104,"temperature_celsius":42,"temperature_limit_celsius":77,` +
			`"warning":"its spare blocks are running out, its reliability is degraded"}`,
	}, {
		"sda", []string{"device/vendor=ATA", ataInformation("Samsung SSD 860", true)},
		map[string][]byte{
			"log 0.0": sector(map[int]byte{8: 8}), "log 4.0": sector(map[int]byte{8: 3, 10: 5, 11: 7}),
			"log 4.5": sector(map[int]byte{8: 33, 15: 0xc0, 88: 60, 95: 0x80}), "log 4.7": sector(map[int]byte{8: 12, 15: 0xc0}),
			"smart d0": attributes, "smart d1": sector(map[int]byte{2: 5, 3: 8, 14: 177, 15: 99}),
		},
		`{"model":"Samsung SSD 860","serial":"S3Z9","firmware":"RVT04B6Q","wear_percent":12,"temperature_celsius":33}`,
	}, {
		"sdb", []string{"device/vendor=ATA", ataInformation("Samsung SSD 840", false)},
		map[string][]byte{"smart d0": attributes, "smart d1": sector(map[int]byte{2: 5, 3: 10})},
		`{"model":"Samsung SSD 840","serial":"S3Z9","firmware":"RVT04B6Q","wear_percent":7,"temperature_celsius":36,` +
			`"warning":"it predicts its own failure (SMART attribute 5)"}`,
	}, {
		"sdc", []string{"device/vendor=ATA", ataInformation("Other", true)},
		map[string][]byte{"log 0.0": nil, "smart d0": attributes, "smart d1": nil},
		`{"model":"Other","serial":"S3Z9","firmware":"RVT04B6Q","temperature_celsius":36}`,
	}, {
		"sdd", []string{"device/vendor=SEAGATE ", "device/model=XS1920", "device/rev=4", "device/vpd_pg80=\x00\x80\x00\x05 HLJ0"},
		map[string][]byte{
			"page 00": {0, 0, 0, 4, 0x00, 0x0d, 0x11, 0x2f}, "page 0d": {0x0d, 0, 0, 12, 0, 0, 3, 2, 0, 38, 0, 1, 3, 2, 0, 65},
			"page 11": {0x11, 0, 0, 8, 0, 1, 3, 4, 0, 0, 0, 3}, "page 2f": {0x2f, 0, 0, 7, 0, 0, 3, 3, 0x5d, 0x73, 38},
		},
		`{"model":"SEAGATE XS1920","serial":"HLJ0","firmware":"4","wear_percent":3,"temperature_celsius":38,"temperature_limit_celsius":65,` +
			`"warning":"it predicts its own failure (sense 5D/73)"}`,
	}, {
		"sde", []string{"device/vendor=QEMU", "device/hwmon/hwmon1/temp1_input=29000"},
		map[string][]byte{"page 00": nil}, `{"model":"QEMU","temperature_celsius":29}`,
	}, {
		"vda", []string{"serial=V1"}, nil, `{"serial":"V1"}`,
	}} {
		m := newTree(t)
		m.write(c.name, c.files...)
		expectFacts(t, disk(filepath.Join(m.root, c.name)).describe(script{t, c.answers}), c.want)
	}
}

func TestLinksAndPartitionsLeadToTheirDrive(t *testing.T) {
	m := newTree(t)
	m.addDevice("class/block", "pci0/vda", "serial=V1")
	m.addDevice("class/block", "pci0/vda/vda1", "partition=1")
	m.write("", "dev/vda=", "dev/vda1=", "home/vda=")
	m.check(os.Symlink("../dev/vda1", filepath.Join(m.root, "home/link")))
	for path, want := range map[string]string{"/dev/vda": `{"serial":"V1"}`, "/home/link": `{"serial":"V1"}`, "/home/vda": "{}", "/dev/vdb": "{}"} {
		expectFacts(t, m.Describe(path), want)
	}
}

func TestCommandsHaveTheKernelsSizes(t *testing.T) {
	if nvme, scsi := unsafe.Sizeof(nvmeCommand{}), unsafe.Sizeof(scsiCommand{}); nvme != 72 || scsi != 88 {
		t.Errorf("nvme_passthru_cmd has %d bytes, and sg_io_hdr %d", nvme, scsi)
	}
}

// A babbler answers each command with the next of its bytes.
type babbler struct{ rest []byte }

func (b *babbler) nvmeLog(_ byte, size int) []byte { return b.scsi(nil, size) }

func (b *babbler) scsi(_ []byte, size int) []byte {
	size = min(size, len(b.rest))
	defer func() { b.rest = b.rest[size:] }()
	return b.rest[:size:size]
}

func FuzzAnswers(f *testing.F) {
	f.Add([]byte{0, 0, 0, 4, 0x00, 0x0d, 0x11, 0x2f})
	f.Add(append(sector(map[int]byte{3: 1, 4: 0x0d, 252: 0x0d, 255: 6, 259: 2, 261: 40}), sector(nil)...))
	f.Add(append(append(sector(map[int]byte{8: 8}), sector(map[int]byte{8: 255, 10: 5, 11: 7})...), sector(map[int]byte{8: 33, 15: 0xc0})...))
	root := f.TempDir()
	f.Fuzz(func(t *testing.T, answers []byte) {
		var statistics, attributes drives.SelfReport
		addStatistics(&statistics, &babbler{answers})
		addAttributes(&attributes, &babbler{answers})
		for _, facts := range []drives.SelfReport{statistics, attributes, parseHealthLog(answers), disk(root).describeSCSI(&babbler{answers})} {
			if c := facts.Temperature; c != nil && (*c <= 0 || *c > 150) || facts.WearPercent != nil && *facts.WearPercent < 0 {
				t.Errorf("%+v", facts)
			}
		}
	})
}
