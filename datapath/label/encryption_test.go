package label

import (
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// largestEncrypted has the most of everything, with so many members.
func largestEncrypted(t *testing.T, members int) Superblock {
	key, slots := keyring.NewKey(), make([]keyring.Slot, keyring.MaxSlots)
	for i := range slots {
		if slots[i], _ = key.RecoverySlot(); i < keyring.MaxTPMSlots {
			slots[i], _ = key.TPMSlot(func([]byte) ([]byte, error) { return make([]byte, keyring.MaxSealedSize), nil })
		}
	}
	ring, err := keyring.NewRing(key, slots...)
	must(t, err)
	sb := example()
	sb.Encryption, sb.Members, sb.Current = &Encryption{Ring: ring, Seeds: map[[16]byte]keyring.Seed{}}, nil, 0
	sb.Checkpoint, sb.Lineage, sb.PassedOver = make([]byte, maxCheckpointSize), make(Lineage, maxRuns), make([]Position, maxPassedOver)
	for slot := range shelf.Slot(members) {
		m := shelf.Identity{ID: [16]byte{byte(slot), 9}, Slot: slot, Size: 1 << 40, Name: strings.Repeat("n", 200)}
		sb.Members, sb.Encryption.Seeds[m.ID] = append(sb.Members, m), keyring.NewSeed()
		sb.Current |= slot.Only()
	}
	return sb
}

func TestTheLargestEncryptedSuperblockFits(t *testing.T) {
	for _, members := range []int{manyMembers, shelf.Slots} {
		sb := largestEncrypted(t, members)
		if l := decode(sb.encode([16]byte{})); l.Kind != Member || len(l.Encryption.Seeds) != members || len(l.Encryption.Ring.Slots) != keyring.MaxSlots {
			t.Errorf("with %d members: %+v", members, l)
		}
	}
}

func TestADriveHasItsOwnSeedOnlyIfItMayHaveToDoWithoutOthers(t *testing.T) {
	for _, c := range []struct {
		current, plain shelf.Set
		has            bool
	}{{0b11111, 0, false}, {0b11111, 0b10, false}, {0b01111, 0, true}, {0b111110, 0, true}, {0b11111, 0b1, true}} {
		sb := largestEncrypted(t, 6)
		sb.Current, sb.Encryption.Plain = c.current, c.plain
		seeds := decode(sb.encode(sb.Members[0].ID)).Encryption.Seeds
		if _, has := seeds[sb.Members[0].ID]; has != c.has || len(seeds) < 5 {
			t.Errorf("%+v: it has %d seeds", c, len(seeds))
		}
	}
}
