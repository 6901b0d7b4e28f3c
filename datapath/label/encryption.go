package label

import (
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/keyring"
	"github.com/basalt-storage/basalt/datapath/shelf"
)

// Encryption is what an encrypted array's superblock adds. Being part of the superblock, it changes as
// safely as a checkpoint does, and belongs to one history. It is never altered, only replaced.
type Encryption struct {
	Ring *keyring.Ring
	// Seeds has each member's, by its id. A drive's own is seldom on that drive: see Superblock.withholdsSeed.
	Seeds map[[16]byte]keyring.Seed
	// Plain are the members that are not yet encrypted to their end. A drive is believed only about itself.
	Plain shelf.Set
}

// withholdsSeed reports whether a drive can do without its own seed. Then it cannot be read alone, not even with a
// passphrase, and the others can erase its key when it has died and cannot.
//
// Every current drive has had a superblock with the seeds of all that are current and encrypted. An array starts
// without at most parity of them. So with one fault more than that, there are still two to supply each other.
func (sb *Superblock) withholdsSeed(slot shelf.Slot) bool {
	return (sb.Current &^ sb.Encryption.Plain).Has(slot) && sb.Current.Len() > sb.Layout.Parity+2
}

func (sb *Superblock) encodeEncryption(e *base.Encoder, self [16]byte) {
	e.Uint(8, uint64(sb.Encryption.Plain))
	for _, m := range sb.Members {
		seed := sb.Encryption.Seeds[m.ID]
		if m.ID == self && sb.withholdsSeed(m.Slot) {
			seed = keyring.Seed{}
		}
		e.Bytes(seed[:])
	}
	sb.Encryption.Ring.Encode(e)
}

func (sb *Superblock) decodeEncryption(d *base.Decoder) (ok bool) {
	sb.Encryption = &Encryption{Plain: shelf.Set(d.Uint(8)), Seeds: map[[16]byte]keyring.Seed{}}
	for _, m := range sb.Members {
		var seed keyring.Seed
		if copy(seed[:], d.Bytes(len(seed))); seed != (keyring.Seed{}) {
			sb.Encryption.Seeds[m.ID] = seed
		}
	}
	sb.Encryption.Ring = keyring.Decode(d)
	return sb.Encryption.Ring != nil
}

// HasKey reports whether the array was encrypted under a key when the superblock was written.
func (sb *Superblock) HasKey(id keyring.ID) bool {
	return sb.Encryption != nil && sb.Encryption.Ring.Key == id
}
