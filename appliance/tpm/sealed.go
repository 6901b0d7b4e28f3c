package tpm

import (
	"encoding/binary"

	"golang.org/x/crypto/cryptobyte"

	"github.com/basalt-storage/basalt/datapath/keyring"
)

const sealedVersion = 1

// sealed is what a key slot keeps: the version in one byte, and then each field after its length in two, big-endian.
// Only the TPM looks inside the fields.
type sealed struct {
	// parent is that key's name. It tells another TPM from damage, and keeps a device on the bus from
	// passing off a key of its own as the one to salt a session with.
	parent          []byte
	public, private []byte
}

func (s sealed) encode() []byte {
	stored := []byte{sealedVersion}
	for _, field := range [][]byte{s.parent, s.public, s.private} {
		stored = append(binary.BigEndian.AppendUint16(stored, uint16(len(field))), field...)
	}
	return stored
}

func decode(stored []byte) (s sealed, _ error) {
	switch {
	case len(stored) == 0 || len(stored) > keyring.MaxSealedSize || stored[0] < sealedVersion:
		return sealed{}, errDamaged
	case stored[0] > sealedVersion:
		return sealed{}, errLater
	}
	rest := cryptobyte.String(stored[1:])
	for _, field := range []*[]byte{&s.parent, &s.public, &s.private} {
		if !rest.ReadUint16LengthPrefixed((*cryptobyte.String)(field)) || len(*field) == 0 {
			return sealed{}, errDamaged
		}
	}
	if !rest.Empty() {
		return sealed{}, errDamaged
	}
	return s, nil
}
