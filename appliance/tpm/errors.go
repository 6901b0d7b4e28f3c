package tpm

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/google/go-tpm/tpm2"
	"github.com/google/go-tpm/tpm2/transport"
)

// These reach the console and the API, so each says what to do.
var (
	errAbsent   = errors.New("the machine shows no TPM; if it has one, turn it on in the BIOS")
	errOld      = errors.New("the machine's TPM is of version 1.2; the BIOS may have a setting that makes it 2.0")
	errSilent   = fmt.Errorf("the TPM has not answered within %v; turn the machine off and on", patience)
	errForeign  = errors.New("the key slot was sealed by another machine's TPM, or this one has been cleared since; unlock the array by hand, and renew the slot")
	errDamaged  = errors.New("the TPM's key slot is damaged; unlock the array by hand, and renew the slot")
	errLater    = errors.New("a later release sealed the TPM's key slot; install it again, or unlock the array by hand and renew the slot")
	errOwned    = errors.New("other software has given the TPM an owner's password; take that off, or clear the TPM in the BIOS, which destroys every key in it")
	errDisabled = errors.New("the TPM's storage hierarchy is disabled; reboot, and if it stays so, enable it in the BIOS")
	errBroken   = errors.New("the TPM has failed, or has not been started; turn the machine off and on, and check the BIOS's settings for it")
)

func explain(err error) error {
	code, fromChip := errors.AsType[tpm2.TPMRC](err)
	switch {
	case !fromChip:
		return err
	case code.Is(tpm2.TPMRCHierarchy):
		return errDisabled
	case code.Is(tpm2.TPMRCFailure), code.Is(tpm2.TPMRCInitialize):
		return errBroken
	}
	return fmt.Errorf("the TPM answers %w", code)
}

// onlyVersion2 knows a TPM 1.2 by the tag of its answers, whose codes would otherwise be misread.
type onlyVersion2 struct{ transport.TPM }

func (t onlyVersion2) Send(command []byte) ([]byte, error) {
	answer, err := t.TPM.Send(command)
	if bytes.HasPrefix(answer, []byte{0x00, 0xc4}) {
		return nil, errOld
	}
	return answer, err
}
