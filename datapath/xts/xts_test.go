package xts

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"testing"
)

// These are vectors 10 to 14 of IEEE 1619-2007, annex B, which share a key and a plain text.
func TestThePublishedVectors(t *testing.T) {
	const wholeOfFirst = "e97e974fa393af794f7a4684395814cf820de60a01eaec677d87b452e316b364" // the SHA-256 of its ciphertext
	key, _ := hex.DecodeString("2718281828459045235360287471352662497757247093699959574966967627" + "3141592653589793238462643383279502884197169399375105820974944592")
	plain := make([]byte, SectorSize)
	for i := range plain {
		plain[i] = byte(i)
	}
	for k := range best + 1 {
		c, sector := newWith(k, (*[KeySize]byte)(key)), uint64(0)
		for i, start := range []string{
			"1c3b3a102f770386e4836c99e370cf9b", "77a31251618a15e6b92d1d66dffe7b50", "e387aaa58ba483afa7e8eb469778317e",
			"bf53d2dade78e822a4d949a9bc6766b0", "64497e5a831e4a932c09be3e5393376d",
		} {
			data := make([]byte, SectorSize)
			sector = sector<<8 | 0xff
			c.Encrypt(data, plain, sector)
			if sum := sha256.Sum256(data); hex.EncodeToString(data[:16]) != start || i == 0 && hex.EncodeToString(sum[:]) != wholeOfFirst {
				t.Errorf("kernel %d, sector %x: %x", k, sector, data)
			}
			if c.Decrypt(data, data, sector); !bytes.Equal(data, plain) {
				t.Errorf("kernel %d, sector %x comes back as %x", k, sector, data)
			}
		}
	}
}

func TestEveryKernelAgreesWithTheLibrary(t *testing.T) {
	t.Log("the processor offers kernels up to", best)
	source := rand.NewChaCha8([32]byte{1})
	dice := rand.New(source)
	for range 40 {
		var key [KeySize]byte
		plain := make([]byte, 16+dice.IntN(300)*SectorSize)[dice.IntN(16):]
		plain = plain[:len(plain)-1-(len(plain)-1)%SectorSize]
		_, _ = source.Read(key[:])
		_, _ = source.Read(plain)
		sector, want := dice.Uint64()>>dice.IntN(64)|0xfffffff0, make([]byte, len(plain)+1)
		newWith(library, &key).Encrypt(want, plain, sector)
		for k := library + 1; k <= best; k++ {
			c, got := newWith(k, &key), make([]byte, len(plain)+1)
			if c.Encrypt(got, plain, sector); !bytes.Equal(got, want) {
				t.Fatalf("kernel %d encrypts %d bytes at sector %x otherwise", k, len(plain), sector)
			}
			if c.Decrypt(got, got[:len(plain)], sector); !bytes.Equal(got[:len(plain)], plain) || got[len(plain)] != 0 {
				t.Fatalf("kernel %d decrypts %d bytes at sector %x otherwise", k, len(plain), sector)
			}
		}
	}
}

func BenchmarkKernels(b *testing.B) {
	for k := range best + 1 {
		c, block := newWith(k, new([KeySize]byte)), make([]byte, 4096)
		b.Run(fmt.Sprint(k), func(b *testing.B) {
			b.SetBytes(int64(len(block)))
			for b.Loop() {
				c.Encrypt(block, block, 1)
			}
		})
	}
}
