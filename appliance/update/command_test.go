package update

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/basalt-storage/basalt/appliance/update/bundle"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestOpenSSLAndTarAgreeWithTheCommands(t *testing.T) {
	harness.Require(t, "openssl", "tar")
	t.Chdir(t.TempDir())
	if err := os.WriteFile("b", release(t, "v2", 1000, bundle.Seal{}), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct{ command, refusal string }{
		{"openssl genpkey -algorithm ed25519 -out theirs", ""},
		{"openssl pkey -in theirs -pubout -out theirs.pub", ""},
		{"bundle keygen ours", ""},
		{"bundle keygen ours", "file exists"},
		{"bundle keygen theirs", "file exists"},
		{"openssl pkey -in ours -noout", ""},
		{"bundle verify b --trust theirs.pub", "not signed"},
		{"bundle sign b --key theirs.pub", "not an unencrypted Ed25519 private key"},
		{"openssl pkey -in theirs -aes128 -passout pass:word -out locked", ""},
		{"bundle sign b --key locked", "encrypted with a passphrase"},
		{"bundle sign b --key theirs --trust ours", "only its public half"},
		{"bundle sign ours.pub --key theirs", "cut short"},
		{"bundle sign b --key theirs", ""},
		{"bundle verify b --trust theirs.pub", ""},
		{"bundle sign b --key ours", ""},
		{"bundle verify b --trust theirs.pub", "not by a trusted key"},
		{"tar xf b", ""},
		{"openssl pkeyutl -verify -pubin -inkey ours.pub -rawin -in manifest -sigfile signature", ""},
	} {
		err := run(t, strings.Fields(step.command))
		if (err == nil) != (step.refusal == "") || err != nil && !strings.Contains(err.Error(), step.refusal) {
			t.Fatalf("%s: %v, want %q", step.command, err, step.refusal)
		}
	}
	if info, err := os.Stat("ours"); err != nil || info.Mode() != 0o600 {
		t.Errorf("the private key is %v (%v)", info, err)
	}
}

func TestKeysAreTakenHoweverTheyWereSaved(t *testing.T) {
	t.Chdir(t.TempDir())
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public := harness.AsSaved(string(bundle.EncodePublicKeys(bundle.PublicHalf(key))))
	for way, private := range harness.AsSaved(string(bundle.EncodePrivateKey(key))) {
		if err := errors.Join(os.WriteFile("key", private, 0o600), os.WriteFile("key.pub", public[way], 0o600)); err != nil {
			t.Fatal(err)
		}
		if seal, err := bundle.LoadSeal("key", "key.pub"); err != nil || !key.Equal(seal.Signer) || !seal.Trust[0].Equal(key.Public()) {
			t.Errorf("%s: %v", way, err)
		}
	}
}

func run(t *testing.T, words []string) error {
	if words[0] != "bundle" {
		_, err := harness.Run(t.Context(), words[0], words[1:]...)
		return err
	}
	var out bytes.Buffer
	command, err := kong.Must(&Commands{}, kong.Writers(&out, &out)).Parse(words[1:])
	if err != nil {
		return err
	}
	return command.Run()
}
