// Package bundle reads and writes update bundles. docs/internals/boot-medium.md gives the format, which firmware
// already in racks depends on.
//
// A bundle is a tar archive: a signature, the manifest that it signs, and the files that the manifest
// lists. So it can be judged from its first few kilobytes, and then streamed. GRUB reads tar as a
// filesystem, so a bundle is written to its slot as it is, and never unpacked.
package bundle

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/basalt-storage/basalt/controller/machine"
)

const (
	signatureName = "signature"
	manifestName  = "manifest"
)

// An InvalidError is the bundle's fault, and not that of what carried it.
type InvalidError string

func (e InvalidError) Error() string { return string(e) }

func invalid(format string, args ...any) error { return InvalidError(fmt.Sprintf(format, args...)) }

var errTooLarge = invalid("the bundle is larger than %d MiB", machine.MaxBundle>>20)

// A Head is the start of a bundle. It is well formed, but only Verify says who wrote it.
type Head struct {
	Manifest
	text      []byte
	signature []byte // zeros, if there is none
}

// ReadHead leaves r at the start of the body.
func ReadHead(r io.Reader) (Head, error) {
	signature, err := readMember(r, signatureName, ed25519.SignatureSize)
	if err != nil {
		return Head{}, err
	}
	text, err := readMember(r, manifestName, maxManifest)
	if err != nil {
		return Head{}, err
	}
	return newHead(text, signature)
}

func newHead(text, signature []byte) (Head, error) {
	manifest, err := parseManifest(text)
	if err != nil {
		return Head{}, err
	}
	h := Head{manifest, text, signature}
	if h.Size() > machine.MaxBundle {
		return Head{}, errTooLarge
	}
	return h, nil
}

func (h Head) Bytes() []byte {
	return slices.Concat(Member(signatureName, h.signature), Member(manifestName, h.text))
}

// Size is that of the whole bundle.
func (h Head) Size() int64 {
	size := memberSize(int64(len(h.signature))) + memberSize(int64(len(h.text))) + trailerSize
	for _, e := range h.Files {
		size += memberSize(e.Size)
	}
	return size
}

func (h Head) IsSigned() bool { return len(bytes.Trim(h.signature, "\x00")) > 0 }

// Verify checks that one of the keys signed the manifest.
func (h Head) Verify(keys []ed25519.PublicKey) error {
	if !h.IsSigned() {
		return invalid("the bundle is not signed; `basalt bundle sign` signs it")
	}
	if !slices.ContainsFunc(keys, func(k ed25519.PublicKey) bool { return ed25519.Verify(k, h.text, h.signature) }) {
		return invalid("the bundle's signature is not by a trusted key, or the bundle was changed after it was signed")
	}
	return nil
}

// CopyBody copies the rest of the bundle, to its very end. If it fails, w has been given bytes that
// nobody vouches for.
func (h Head) CopyBody(w io.Writer, r io.Reader) error {
	copied := io.TeeReader(r, w)
	for _, e := range h.Files {
		if err := checkFile(copied, e); err != nil {
			return err
		}
	}
	if err := expect(copied, make([]byte, trailerSize), "its end"); err != nil {
		return err
	}
	n, err := io.ReadFull(r, make([]byte, 1))
	if n > 0 {
		return invalid("the bundle goes on after its end")
	} else if errors.Is(err, io.EOF) {
		return nil
	}
	return explainEnd(err)
}

func checkFile(r io.Reader, e Entry) error {
	if err := expect(r, header(e.Name, e.Size), e.Name); err != nil {
		return err
	}
	hash := sha256.New()
	if _, err := io.CopyN(hash, r, e.Size); err != nil {
		return explainEnd(err)
	}
	if hex.EncodeToString(hash.Sum(nil)) != e.SHA256 {
		return invalid("the bundle is damaged: %s does not match its checksum", e.Name)
	}
	return expect(r, make([]byte, padding(e.Size)), e.Name)
}

// A Seal is who signs a bundle, and whom a machine that runs it will trust.
type Seal struct {
	Signer ed25519.PrivateKey  // if nil, the bundle is left unsigned
	Trust  []ed25519.PublicKey // if nil, the signer: an update must not lock its owner out by omission
}

// Sealed returns a head for the same body. It keeps the fields that this release does not know.
func (h Head) Sealed(seal Seal) (Head, error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(h.text, &fields); err != nil {
		return Head{}, err
	}
	trust := append([]ed25519.PublicKey{}, seal.Trust...)
	if len(trust) == 0 && seal.Signer != nil {
		trust = append(trust, PublicHalf(seal.Signer))
	}
	keys, keysErr := json.Marshal(trust)
	fields["keys"] = keys
	text, err := json.Marshal(fields)
	if err := errors.Join(keysErr, err); err != nil {
		return Head{}, err
	}
	if seal.Signer == nil {
		return newHead(text, make([]byte, ed25519.SignatureSize))
	}
	return newHead(text, ed25519.Sign(seal.Signer, text))
}

type File struct {
	Name    string
	Content []byte
}

// Pack makes a bundle of this release's firmware. The same arguments give the same bytes.
func Pack(version string, seal Seal, files ...File) ([]byte, error) {
	return PackWith([]string{PurgeDelay}, version, seal, files...)
}

// PackWith is Pack for a firmware with other features. The first release had none.
func PackWith(features []string, version string, seal Seal, files ...File) ([]byte, error) {
	manifest := Manifest{Format: Format, Version: version, Features: features}
	var body []byte
	for _, f := range files {
		sum := sha256.Sum256(f.Content)
		manifest.Files = append(manifest.Files, Entry{f.Name, int64(len(f.Content)), hex.EncodeToString(sum[:])})
		body = append(body, Member(f.Name, f.Content)...)
	}
	text, err := json.Marshal(manifest)
	if err != nil {
		return nil, err
	}
	head, err := Head{text: text}.Sealed(seal)
	if err != nil {
		return nil, err
	}
	return slices.Concat(head.Bytes(), body, make([]byte, trailerSize)), nil
}
