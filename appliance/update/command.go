package update

import (
	"bufio"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
)

// Commands is `basalt bundle`. It works on files, and talks to no array.
type Commands struct {
	Keygen keygen `cmd:"" help:"Make a key to sign updates with."`
	Sign   sign   `cmd:"" help:"Sign a bundle, in place."`
	Verify verify `cmd:"" help:"Check a bundle as a machine would, and describe it."`
}

type keygen struct {
	Private string `arg:"" help:"Where to write the private key. Its public half goes to the same name with .pub added."`
}

func (c *keygen) Run(k *kong.Context) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	if err := create(c.Private, bundle.EncodePrivateKey(private), 0o600); err != nil {
		return err
	}
	if err := create(c.Private+".pub", bundle.EncodePublicKeys(public), 0o644); err != nil {
		return errors.Join(err, os.Remove(c.Private))
	}
	fmt.Fprintf(k.Stdout, "Keep %s secret, and keep a copy. Machines get %[1]s.pub, whose fingerprint is\n%s\n",
		c.Private, bundle.Fingerprints([]ed25519.PublicKey{public})[0])
	return nil
}

// create never replaces a file: a key that is overwritten is lost.
func create(path string, content []byte, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

type sign struct {
	Bundle string `arg:""`
	Key    string `required:"" placeholder:"FILE" help:"The private key."`
	Trust  string `placeholder:"FILE" help:"The public keys that may sign the updates after this one. The default is --key's own."`
}

func (c *sign) Run(k *kong.Context) error {
	seal, err := bundle.LoadSeal(c.Key, c.Trust)
	if err != nil {
		return err
	}
	if seal.Signer == nil {
		return errors.New("--key is empty")
	}
	out, err := os.CreateTemp(filepath.Dir(c.Bundle), ".bundle")
	if err != nil {
		return err
	}
	defer os.Remove(out.Name())
	head, err := copyBundle(out, c.Bundle, func(h bundle.Head) (bundle.Head, error) { return h.Sealed(seal) })
	if err := errors.Join(err, out.Chmod(0o644), out.Sync(), out.Close()); err != nil {
		return err
	}
	describe(k.Stdout, head)
	return os.Rename(out.Name(), c.Bundle)
}

type verify struct {
	Bundle string `arg:""`
	Trust  string `required:"" placeholder:"FILE" help:"Public keys, one of which must have signed it."`
}

func (c *verify) Run(k *kong.Context) error {
	seal, err := bundle.LoadSeal("", c.Trust)
	if err != nil {
		return err
	}
	head, err := copyBundle(io.Discard, c.Bundle, func(h bundle.Head) (bundle.Head, error) { return h, h.Verify(seal.Trust) })
	if err == nil {
		describe(k.Stdout, head)
	}
	return err
}

// copyBundle checks a bundle's file and copies it, under the head that judge gives for its own.
func copyBundle(w io.Writer, path string, judge func(bundle.Head) (bundle.Head, error)) (bundle.Head, error) {
	file, err := os.Open(path)
	if err != nil {
		return bundle.Head{}, err
	}
	defer file.Close()
	r := bufio.NewReader(file)
	head, err := bundle.ReadHead(r)
	if err == nil {
		head, err = judge(head)
	}
	if err == nil {
		_, err = w.Write(head.Bytes())
	}
	if err == nil {
		err = head.CopyBody(w, r)
	}
	if err != nil {
		return head, fmt.Errorf("%s: %w", path, err)
	}
	return head, nil
}

func describe(w io.Writer, head bundle.Head) {
	fmt.Fprintln(w, "Version", head.Version)
	for _, fingerprint := range bundle.Fingerprints(head.Keys) {
		fmt.Fprintln(w, "Trusts ", fingerprint)
	}
}
