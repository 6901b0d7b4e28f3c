package dhchap

import (
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
)

// A hashID is the standard's number for a hash.
type hashID byte

const (
	noHash hashID = iota
	sha256ID
	sha384ID
	sha512ID
)

var hashes = map[hashID]struct {
	size  int
	start func() hash.Hash
}{
	sha256ID: {sha256.Size, sha256.New},
	sha384ID: {sha512.Size384, sha512.New384},
	sha512ID: {sha512.Size, sha512.New},
}

func hashOfSize(size int) hashID {
	for id, h := range hashes {
		if h.size == size {
			return id
		}
	}
	return noHash
}

func (id hashID) size() int { return hashes[id].size }

func (id hashID) sum(data []byte) []byte {
	h := hashes[id].start()
	h.Write(data)
	return h.Sum(nil)
}

func (id hashID) mac(key, data []byte) []byte {
	h := hmac.New(hashes[id].start, key)
	h.Write(data)
	return h.Sum(nil)
}
