package xts

import (
	"encoding/binary"
	"math/bits"

	"github.com/klauspost/cpuid/v2"
)

var best = func() kernel {
	switch {
	case !cpuid.CPU.Supports(cpuid.AESNI):
		return library
	case cpuid.CPU.Supports(cpuid.VAES, cpuid.VPCLMULQDQ, cpuid.AVX512F, cpuid.AVX512BW, cpuid.AVX512VL):
		return wholeSector
	}
	return eightBlocks
}()

const rounds = 14

// A schedule is the round keys, in the order of use.
type schedule [rounds + 1][4]uint32

type schedules struct{ encrypt, decrypt, tweak schedule }

func expand(key *[KeySize]byte) *schedules {
	s := new(schedules)
	s.encrypt.expand(key[:KeySize/2])
	s.tweak.expand(key[KeySize/2:])
	for round := range s.decrypt { // the "equivalent inverse cipher" of FIPS 197, 5.3.5
		if s.decrypt[round] = s.encrypt[rounds-round]; round != 0 && round != rounds {
			unmixColumns(&s.decrypt[round])
		}
	}
	return s
}

// expand follows FIPS 197, 5.2. The words are little-endian, as the instructions want them.
func (s *schedule) expand(key []byte) {
	const keyWords = 8
	word := func(i int) *uint32 { return &s[i/4][i%4] }
	for i := range keyWords {
		*word(i) = binary.LittleEndian.Uint32(key[4*i:])
	}
	for i := keyWords; i < 4*len(s); i++ {
		w := *word(i - 1)
		switch i % keyWords {
		case 0:
			w = substitute(bits.RotateLeft32(w, -8)) ^ 1<<(i/keyWords-1)
		case keyWords / 2:
			w = substitute(w)
		}
		*word(i) = w ^ *word(i - keyWords)
	}
}

func (s *schedules) run(k kernel, dst, src []byte, sector uint64, decrypt bool) {
	to, from, count := &dst[0], &src[0], len(src)/SectorSize
	switch {
	case k == wholeSector && decrypt:
		decryptWhole(&s.decrypt, &s.tweak, to, from, sector, count)
	case k == wholeSector:
		encryptWhole(&s.encrypt, &s.tweak, to, from, sector, count)
	case decrypt:
		decryptEight(&s.decrypt, &s.tweak, to, from, sector, count)
	default:
		encryptEight(&s.encrypt, &s.tweak, to, from, sector, count)
	}
}

// substitute puts each byte through the S-box. A table would leak the key to whoever can time the cache.
func substitute(word uint32) uint32

//go:noescape
func unmixColumns(key *[4]uint32)

//go:noescape
func encryptEight(data, tweak *schedule, dst, src *byte, sector uint64, count int)

//go:noescape
func decryptEight(data, tweak *schedule, dst, src *byte, sector uint64, count int)

//go:noescape
func encryptWhole(data, tweak *schedule, dst, src *byte, sector uint64, count int)

//go:noescape
func decryptWhole(data, tweak *schedule, dst, src *byte, sector uint64, count int)
