package catalog

import (
	"crypto/rand"
	"encoding/hex"
)

// A UID names an object on every array that has a copy of it. It is random, since copies of one array's drives repeat each other's ids.
type UID [16]byte

// NewUID returns one that is not zero.
func NewUID() (u UID) {
	_, _ = rand.Read(u[:]) // never fails
	return u
}

func (u UID) IsZero() bool                 { return u == UID{} }
func (u UID) String() string               { return hex.EncodeToString(u[:]) }
func (u UID) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

func (u *UID) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(u)) {
		return hex.ErrLength
	}
	_, err := hex.Decode(u[:], text)
	return err
}
