package bundle

import (
	"archive/tar"
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func testKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
}

func sample(tb testing.TB, seal Seal) []byte {
	packed, err := PackWith(nil, "v1.2.3", seal, File{"vmlinuz", bytes.Repeat([]byte("k"), BlockSize)}, File{Script, []byte("boot\n")})
	if err != nil {
		tb.Fatal(err)
	}
	return packed
}

// accept does what the firmware does, and returns what it would write.
func accept(r io.Reader) ([]byte, error) {
	head, err := ReadHead(r)
	if err != nil {
		return nil, err
	}
	if err := head.Verify([]ed25519.PublicKey{PublicHalf(testKey(9)), PublicHalf(testKey(1))}); err != nil {
		return nil, err
	}
	written := bytes.NewBuffer(head.Bytes())
	err = head.CopyBody(written, r)
	return written.Bytes(), err
}

// withManifest signs any text, as a later release or a careless one might.
func withManifest(tb testing.TB, old, replacement string) []byte {
	r := bytes.NewReader(sample(tb, Seal{Signer: testKey(1)}))
	head, err := ReadHead(r)
	if err != nil || !bytes.Contains(head.text, []byte(old)) {
		tb.Fatalf("no %q in %s (%v)", old, head.text, err)
	}
	head.text = bytes.Replace(head.text, []byte(old), []byte(replacement), 1)
	head.signature = ed25519.Sign(testKey(1), head.text)
	body, _ := io.ReadAll(r)
	return append(head.Bytes(), body...)
}

// Firmware in the field reads this format. If this test fails, mend the code and not the test.
func TestTheFormatIsPinned(t *testing.T) {
	packed := sample(t, Seal{Signer: testKey(1)})
	if sum := fmt.Sprintf("%x", sha256.Sum256(packed)); sum != "ef0297c8b5f7d55b44884306119eb1ba450bd0472352788254f174b86c5cf060" {
		t.Errorf("the bundle's SHA-256 is %s", sum)
	}
	var names []string
	files := map[string][]byte{}
	for archive := tar.NewReader(bytes.NewReader(packed)); ; {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		names = append(names, h.Name)
		files[h.Name], _ = io.ReadAll(archive)
	}
	if !slices.Equal(names, []string{"signature", "manifest", "vmlinuz", "boot.cfg"}) {
		t.Errorf("the archive holds %v", names)
	}
	if !ed25519.Verify(PublicHalf(testKey(1)), files["manifest"], files["signature"]) {
		t.Error("the signature is not of the manifest")
	}
}

func TestEveryChangeAndEveryCutIsRefused(t *testing.T) {
	packed := sample(t, Seal{Signer: testKey(1)})
	if written, err := accept(iotest.OneByteReader(bytes.NewReader(packed))); err != nil || !bytes.Equal(written, packed) {
		t.Fatalf("the bundle itself: %v", err)
	}
	for i := range packed {
		if _, err := accept(bytes.NewReader(packed[:i])); err == nil || !strings.Contains(err.Error(), "cut short") {
			t.Fatalf("cut to %d bytes: %v", i, err)
		}
		changed := slices.Clone(packed)
		changed[i] ^= 1
		if _, err := accept(bytes.NewReader(changed)); err == nil {
			t.Fatalf("byte %d can be changed", i)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for want, packed := range map[string][]byte{
		"not an update bundle":        bytes.Repeat([]byte("an image"), 1000),
		"is not signed":               sample(t, Seal{}),
		"not by a trusted key":        sample(t, Seal{Signer: testKey(2), Trust: []ed25519.PublicKey{PublicHalf(testKey(1))}}),
		"goes on after its end":       append(sample(t, Seal{Signer: testKey(1)}), 0),
		`format is "basalt-bundle-2"`: withManifest(t, `"basalt-bundle-1"`, `"basalt-bundle-2","files":7`),
		"larger than 64 MiB":          withManifest(t, `"size":512`, `"size":67108000`),
		"is larger than":              withManifest(t, `"size":512`, `"size":9223372036854775807`),
		`bad entry for "vmlinuz"`:     withManifest(t, `"size":512`, `"size":-512`),
		`bad entry for "../x"`:        withManifest(t, "vmlinuz", "../x"),
		`bad entry for "boot.cfg"`:    withManifest(t, "vmlinuz", Script),
		"has no boot.cfg":             withManifest(t, Script, "other.cfg"),
		"not Ed25519":                 withManifest(t, `"keys":[`, `"keys":["AAAA",`),
		`version, "\x1b[2J"`:          withManifest(t, "v1.2.3", `\u001b[2J`),
	} {
		_, err := accept(bytes.NewReader(packed))
		if _, invalid := errors.AsType[InvalidError](err); !invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFieldsOfALaterReleaseAreAcceptedAndKept(t *testing.T) {
	const field = `"later":{"x":1},`
	packed := withManifest(t, `"version"`, field+`"version"`)
	if _, err := accept(bytes.NewReader(packed)); err != nil {
		t.Fatal(err)
	}
	head, _ := ReadHead(bytes.NewReader(packed))
	if head, err := head.Sealed(Seal{Signer: testKey(2)}); err != nil || !bytes.Contains(head.text, []byte(field)) {
		t.Errorf("signed again, the manifest is %s (%v)", head.text, err)
	}
}

// Whatever parses is copied byte for byte, so a slot never holds what was not checked.
func FuzzBundle(f *testing.F) {
	f.Add(sample(f, Seal{Signer: testKey(1)}))
	f.Fuzz(func(t *testing.T, packed []byte) {
		r := bytes.NewReader(packed)
		head, err := ReadHead(r)
		if err != nil {
			return
		}
		_ = head.Verify(head.Keys)
		written := bytes.NewBuffer(head.Bytes())
		if head.CopyBody(written, r) == nil && (!bytes.Equal(written.Bytes(), packed) || head.Size() != int64(len(packed))) {
			t.Errorf("%d bytes were copied as %d, and reckoned as %d", len(packed), written.Len(), head.Size())
		}
	})
}

func FuzzManifest(f *testing.F) {
	head, _ := ReadHead(bytes.NewReader(sample(f, Seal{Signer: testKey(1)})))
	f.Add(head.text)
	f.Fuzz(func(t *testing.T, text []byte) {
		head, err := newHead(text, nil)
		if err != nil {
			return
		}
		if size := head.Size(); size <= 0 || size%BlockSize != 0 {
			t.Errorf("its size is %d", size)
		}
		_, _ = head.Sealed(Seal{})
	})
}
