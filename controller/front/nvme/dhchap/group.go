package dhchap

import (
	"math/big"
	"sync"
)

// A groupID is the standard's number for a Diffie-Hellman group.
type groupID byte

const (
	// nullGroup does without Diffie-Hellman, so whoever listens can test guesses at the secret.
	nullGroup groupID = iota
	ffdhe2048
	ffdhe3072
	ffdhe4096
	ffdhe6144
	ffdhe8192
)

// A group is one of RFC 7919, whose generator is 2. Package big takes a time that depends on the
// exponent, which is harmless here: each exponent serves one exchange, and no secret enters it.
type group struct {
	size         int // of the prime and of every value, in bytes
	exponentSize int // the least that the RFC advises, rounded up to bytes
	prime        func() *big.Int
}

var groups = map[groupID]*group{
	ffdhe2048: newGroup(2048, 225, 560316),
	ffdhe3072: newGroup(3072, 275, 2625351),
	ffdhe4096: newGroup(4096, 325, 5736041),
	ffdhe6144: newGroup(6144, 375, 15705020),
	ffdhe8192: newGroup(8192, 400, 10965728),
}

var one, generator = big.NewInt(1), big.NewInt(2)

// newGroup has the prime as the RFC defines it: 2^b - 2^(b-64) + (floor(2^(b-130) e) + offset) 2^64 - 1.
func newGroup(bits, exponentBits uint, offset int64) *group {
	return &group{int(bits / 8), int(exponentBits+7) / 8, sync.OnceValue(func() *big.Int {
		p := scaledE(bits - 130)
		p.Add(p, big.NewInt(offset)).Lsh(p, 64)
		return p.Add(p, powerOfTwo(bits)).Sub(p, powerOfTwo(bits-64)).Sub(p, one)
	})}
}

func powerOfTwo(n uint) *big.Int { return new(big.Int).Lsh(one, n) }

// scaledE is floor(2^bits e), from the sum of 1/n!. The spare bits take up each term's rounding.
func scaledE(bits uint) *big.Int {
	const spare = 64
	sum := new(big.Int)
	for n, term := int64(1), powerOfTwo(bits+spare); term.Sign() > 0; n++ {
		sum.Add(sum, term)
		term.Quo(term, big.NewInt(n))
	}
	return sum.Rsh(sum, spare)
}

func (g *group) newKey() (private *big.Int, public []byte) {
	private = new(big.Int).SetBytes(random(g.exponentSize))
	private.SetBit(private, 8*g.exponentSize, 1)
	return private, g.raise(generator, private)
}

// agree returns nil for a value that would fix the result whatever our exponent is.
func (g *group) agree(private *big.Int, theirs []byte) []byte {
	value := new(big.Int).SetBytes(theirs)
	if value.Cmp(one) <= 0 || value.Cmp(new(big.Int).Sub(g.prime(), one)) >= 0 {
		return nil
	}
	return g.raise(value, private)
}

// raise keeps leading zeros, which count when the result is hashed.
func (g *group) raise(base, exponent *big.Int) []byte {
	return new(big.Int).Exp(base, exponent, g.prime()).FillBytes(make([]byte, g.size))
}
