package tpm

import (
	"bytes"
	"errors"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

const (
	// maxSecret is what every TPM can seal, in bytes.
	maxSecret = 128
	nonceSize = 16
)

// Both objects have NoDA. Without it, a TPM takes each power cut for a wrong guess, and locks itself after a few.
var (
	// parentTemplate is the TCG's for a storage root key. Any change to it would orphan every slot.
	parentTemplate = tpm2.ECCSRKTemplate
	secretTemplate = tpm2.TPMTPublic{
		Type: tpm2.TPMAlgKeyedHash, NameAlg: tpm2.TPMAlgSHA256,
		ObjectAttributes: tpm2.TPMAObject{FixedTPM: true, FixedParent: true, UserWithAuth: true, NoDA: true},
	}
)

// A parent is the key under which secrets are sealed, while it is loaded.
type parent struct {
	chip   transport.TPM
	handle tpm2.TPMHandle
	public *tpm2.TPMTPublic
	name   *tpm2.TPM2BName // a digest of public
}

func deriveParent(chip transport.TPM) (*parent, error) {
	made, err := tpm2.CreatePrimary{PrimaryHandle: tpm2.TPMRHOwner, InPublic: tpm2.New2B(parentTemplate)}.Execute(chip)
	if errors.Is(err, tpm2.TPMRCBadAuth) || errors.Is(err, tpm2.TPMRCAuthFail) {
		return nil, errOwned
	} else if err != nil {
		return nil, err
	}
	p := &parent{chip: chip, handle: made.ObjectHandle}
	if p.public, err = made.OutPublic.Contents(); err == nil {
		p.name, err = tpm2.ObjectName(p.public) // and not the name in the answer, which need not belong to that key
	}
	if err != nil {
		p.flush(p.handle)
		return nil, err
	}
	return p, nil
}

// flush has no remedy for a failure. The kernel flushes what is left when the device is closed.
func (p *parent) flush(handle tpm2.TPMHandle) {
	_, _ = tpm2.FlushContext{FlushHandle: handle}.Execute(p.chip)
}

// session lasts for one command. Its key comes from a salt that only the parent can read, so whoever
// listens to the bus cannot undo its encryption.
func (p *parent) session(encryption tpm2.AuthOption) tpm2.Session {
	return tpm2.HMAC(tpm2.TPMAlgSHA256, nonceSize, tpm2.Salted(p.handle, *p.public), encryption)
}

func (p *parent) seal(secret []byte) (sealed, error) {
	made, err := tpm2.Create{
		ParentHandle: tpm2.AuthHandle{Handle: p.handle, Name: *p.name, Auth: p.session(tpm2.AESEncryption(128, tpm2.EncryptIn))},
		InPublic:     tpm2.New2B(secretTemplate),
		InSensitive: tpm2.TPM2BSensitiveCreate{Sensitive: &tpm2.TPMSSensitiveCreate{
			Data: tpm2.NewTPMUSensitiveCreate(&tpm2.TPM2BSensitiveData{Buffer: secret}),
		}},
	}.Execute(p.chip)
	if err != nil {
		return sealed{}, err
	}
	return sealed{parent: p.name.Buffer, public: made.OutPublic.Bytes(), private: made.OutPrivate.Buffer}, nil
}

func (p *parent) unseal(s sealed) ([]byte, error) {
	if !bytes.Equal(s.parent, p.name.Buffer) {
		return nil, errForeign
	}
	loaded, err := tpm2.Load{
		ParentHandle: tpm2.NamedHandle{Handle: p.handle, Name: *p.name},
		InPublic:     tpm2.BytesAs2B[tpm2.TPMTPublic](s.public),
		InPrivate:    tpm2.TPM2BPrivate{Buffer: s.private},
	}.Execute(p.chip)
	if _, badArgument := errors.AsType[tpm2.TPMFmt1Error](err); badArgument {
		return nil, errDamaged
	} else if err != nil {
		return nil, err
	}
	defer p.flush(loaded.ObjectHandle)
	opened, err := tpm2.Unseal{
		ItemHandle: tpm2.AuthHandle{Handle: loaded.ObjectHandle, Name: loaded.Name, Auth: p.session(tpm2.AESEncryption(128, tpm2.EncryptOut))},
	}.Execute(p.chip)
	if err != nil {
		return nil, err
	}
	return opened.OutData.Buffer, nil
}
