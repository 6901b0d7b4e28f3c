package label

import (
	"testing"

	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
)

// oddSize is a multiple of none of the grains to which labels at the end of a drive are aligned.
const oddSize = 64<<20 + 252<<10

// A signature is the least that another owner leaves on a drive, where libblkid looks for it.
type signature struct {
	offset int64
	magic  string
}

func (s signature) writeTo(t *testing.T, d drive.Drive) {
	block, at := buffer.Aligned(base.BlockSize), base.AlignDown(s.offset)
	must(t, drive.Do(d, drive.Read, at, block))
	copy(block[s.offset-at:], s.magic)
	must(t, drive.Do(d, drive.WriteDurable, at, block))
}

func expectKind(t *testing.T, d drive.Drive, want Kind) {
	t.Helper()
	if l, err := Read(d); err != nil || l.Kind != want {
		t.Errorf("%s is of kind %d, want %d: %v", d.Name(), l.Kind, want, err)
	}
}

const md, zfs = "\xfc\x4e\x2b\xa9", "\x0c\xb1\xba\x00"

func TestAnyOneSignatureMakesADriveForeign(t *testing.T) {
	for name, s := range map[string]signature{
		"MBR": {510, "\x55\xaa"}, "GPT": {512, "EFI PART"}, "GPT's backup": {oddSize - 512, "EFI PART"},
		"ext4": {1080, "\x53\xef"}, "xfs": {0, "XFSB"}, "btrfs": {64<<10 + 64, "_BHRfS_M"},
		"LVM": {512, "LABELONE"}, "LUKS": {0, "LUKS\xba\xbe"},
		"md 0.90": {oddSize&^(64<<10-1) - 64<<10, md}, "md 1.0": {oddSize - 8<<10, md}, "md 1.2": {4096, md},
		"ZFS's first label": {128 << 10, zfs}, "ZFS's third label": {oddSize&^(256<<10-1) - 384<<10, zfs},
		"Intel RAID": {oddSize - 1024, "Intel Raid ISM Cfg Sig. "},
	} {
		d := simdrive.New(name, oddSize)
		expectKind(t, d, Blank)
		s.writeTo(t, d)
		if expectKind(t, d, Foreign); d.Changes() != 1 {
			t.Errorf("%s was written to", name)
		}
	}
}

// A member would be taken back without consent, so one that has had another owner must not pass for one.
func TestAMemberThatWasUsedElsewhereIsForeign(t *testing.T) {
	blankBlock := string(make([]byte, base.BlockSize))
	for name, c := range map[string]struct {
		writes []signature
		want   Kind
	}{
		"GPT":    {[]signature{{0, blankBlock}, {512, "EFI PART"}}, Foreign},
		"md 1.2": {[]signature{{4096, md}}, Foreign},
		"ZFS":    {[]signature{{12 << 10, blankBlock}, {128 << 10, zfs}}, Foreign},
		"a tear": {[]signature{{12 << 10, blankBlock}}, Member},
	} {
		d, sb := simdrive.New(name, oddSize), example()
		for which := range int64(2) {
			must(t, drive.Do(d, drive.WriteDurable, which*copyStride, sb.encode(sb.Members[0].ID)))
		}
		for _, s := range c.writes {
			s.writeTo(t, d)
		}
		expectKind(t, d, c.want)
	}
}
