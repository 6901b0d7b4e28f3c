package textfile

import (
	"encoding/pem"
	"errors"
	"strings"
)

// ErrDamagedPEM is a block that begins, and cannot be read to its end.
var ErrDamagedPEM = errors.New("a PEM block is damaged or cut short: copy it again, from its BEGIN line to its END line")

// joints parts files that were joined though the first had no last line end.
var joints = strings.NewReplacer("----------BEGIN", "-----\n-----BEGIN", "-----\uFEFF-----BEGIN", "-----\n-----BEGIN")

// PEM returns the blocks of a text, which may have none. It passes over what stands between them.
func PEM(text string) (blocks []*pem.Block, _ error) {
	text = joints.Replace(Tidy(text))
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	// Decode passes over a damaged block too.
	if len(blocks) != strings.Count(text, "-----BEGIN") {
		return nil, ErrDamagedPEM
	}
	return blocks, nil
}

// IsEncrypted reports whether a block is a key under a passphrase, in PKCS #8's form or in OpenSSL's older one.
func IsEncrypted(block *pem.Block) bool {
	return strings.HasPrefix(block.Type, "ENCRYPTED ") || strings.Contains(block.Headers["Proc-Type"], "ENCRYPTED")
}
