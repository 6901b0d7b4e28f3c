// Package size reads sizes as people type them.
//
// K, M, G, T and P, alone or with "i" or "iB", are powers of 1024, as in qemu-img and LVM. With
// "B" alone they are powers of 1000, as on a drive's label. Case does not matter. The common
// libraries drop commas, and so read "1,5G" as fifteen; here a comma is refused.
package size

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize"
)

const (
	prefixes = "kmgtpe"
	// maxText is far more than any size needs. It bounds the arithmetic and the error message.
	maxText = 64
)

var form = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)[\s\pZ]*(?:([` + prefixes + `])(ib|i|b)?|b|bytes)?$`)

// Bytes is a size that a command line gives as text.
type Bytes int64

// UnmarshalText implements encoding.TextUnmarshaler.
func (b *Bytes) UnmarshalText(text []byte) error {
	n, err := Parse(string(text))
	*b = Bytes(n)
	return err
}

func (b Bytes) String() string { return humanize.IBytes(uint64(max(b, 0))) }

// Parse returns the bytes that text means, rounded up to a whole number.
func Parse(text string) (int64, error) {
	if len(text) > maxText {
		return 0, fmt.Errorf("a size has at most %d characters", maxText)
	}
	if strings.Contains(text, ",") {
		return 0, fmt.Errorf("the comma in %q is ambiguous: write a decimal point, and no separator of thousands", text)
	}
	parts := form.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a size: give bytes, or a number and a unit such as 10GiB", text)
	}
	number, prefix, suffix := parts[1], parts[2], parts[3]
	if prefix == "" && strings.Contains(number, ".") {
		return 0, fmt.Errorf("%q has a decimal point, so it needs a unit such as GiB", text)
	}
	value, _ := new(big.Rat).SetString(number) // form has checked it
	value.Mul(value, new(big.Rat).SetInt64(unit(prefix, suffix)))
	whole, rest := new(big.Int).QuoRem(value.Num(), value.Denom(), new(big.Int))
	if whole.Add(whole, big.NewInt(int64(rest.Sign()))); !whole.IsInt64() {
		return 0, fmt.Errorf("%q is too large", text)
	}
	return whole.Int64(), nil
}

func unit(prefix, suffix string) int64 {
	if prefix == "" {
		return 1
	}
	step, unit := int64(1024), int64(1)
	if suffix == "b" {
		step = 1000
	}
	for range strings.Index(prefixes, prefix) + 1 {
		unit *= step
	}
	return unit
}
