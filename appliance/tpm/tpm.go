// Package tpm seals a secret so that only this machine's TPM 2.0 gives it back.
//
// Nothing is kept in the TPM. Each call has it derive the same parent key from its owner's seed, and the
// sealed secret goes on the drives. So there is nothing to set up or to run out of, and other software
// that used the chip is not disturbed.
//
// The secret is bound to no PCR. The boot loader measures nothing, so a PCR would not tell Basalt's kernel
// from a thief's, and would only lock the owner out after an update of the BIOS. What is protected is a
// drive that leaves the machine.
package tpm

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/google/go-tpm/tpm2/transport"
	"github.com/google/go-tpm/tpm2/transport/linuxtpm"
)

// patience bounds one call. A slow chip needs a few seconds.
const patience = 20 * time.Second

// A Chip is a machine's TPM, or the lack of one. It is safe for concurrent use.
type Chip struct {
	// find says why there is no TPM 2.0, or else returns nil.
	find func() error
	open func() (transport.TPMCloser, error)

	mu sync.Mutex
	// overdue belongs to a call that was given up. The kernel cannot take a command back.
	overdue <-chan outcome
}

type outcome struct {
	result []byte
	err    error
}

// Local returns the chip that Linux drives.
func Local() *Chip { return under("/dev") }

// under uses the kernel's resource manager, which flushes what a process that dies has left in the chip.
func under(devices string) *Chip {
	managed, raw := filepath.Join(devices, "tpmrm0"), filepath.Join(devices, "tpm0")
	return &Chip{
		open: func() (transport.TPMCloser, error) { return linuxtpm.Open(managed) },
		find: func() error {
			if _, err := os.Stat(managed); !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			if _, err := os.Stat(raw); err == nil { // only a TPM 2.0 gets a resource manager
				return errOld
			}
			return errAbsent
		},
	}
}

// Find says why there is no TPM 2.0, or returns nil if there is one. It asks the chip nothing.
func (c *Chip) Find() error { return c.find() }

// Present reports whether Find finds one.
func (c *Chip) Present() bool { return c.find() == nil }

// Seal takes from 1 to 128 bytes. It unseals them once, so that a fault shows now and not after a power cut.
func (c *Chip) Seal(secret []byte) ([]byte, error) {
	if len(secret) == 0 || len(secret) > maxSecret {
		return nil, fmt.Errorf("a TPM seals from 1 to %d bytes, not %d", maxSecret, len(secret))
	}
	secret = bytes.Clone(secret) // the work may outlast the call
	return c.use(func(p *parent) ([]byte, error) {
		defer clear(secret)
		sealed, err := p.seal(secret)
		if err != nil {
			return nil, err
		}
		again, err := p.unseal(sealed)
		defer clear(again)
		if err == nil && !bytes.Equal(again, secret) {
			err = errors.New("the TPM does not give back what it has sealed")
		}
		return sealed.encode(), err
	})
}

// Unseal takes what Seal returned. That comes from a drive, so it may be anything.
func (c *Chip) Unseal(stored []byte) ([]byte, error) {
	sealed, err := decode(bytes.Clone(stored))
	if err != nil {
		return nil, err
	}
	return c.use(func(p *parent) ([]byte, error) { return p.unseal(sealed) })
}

// use fails at once while the chip still owes an answer, so that a hung one costs a single wait.
func (c *Chip) use(work func(*parent) ([]byte, error)) ([]byte, error) {
	if err := c.find(); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.overdue != nil {
		select {
		case late := <-c.overdue:
			clear(late.result)
			c.overdue = nil
		default:
			return nil, errSilent
		}
	}
	done := make(chan outcome, 1)
	go func() {
		result, err := c.converse(work)
		done <- outcome{result, err}
	}()
	select {
	case o := <-done:
		if o.err != nil {
			return nil, explain(o.err)
		}
		return o.result, nil
	case <-time.After(patience):
		c.overdue = done
		return nil, errSilent
	}
}

func (c *Chip) converse(work func(*parent) ([]byte, error)) (_ []byte, err error) {
	defer func() {
		if recover() != nil { // go-tpm trusts the lengths in some answers
			err = errors.New("the TPM's answer makes no sense")
		}
	}()
	connection, err := c.open()
	if err != nil {
		return nil, err
	}
	defer connection.Close()
	p, err := deriveParent(onlyVersion2{connection})
	if err != nil {
		return nil, err
	}
	defer p.flush(p.handle)
	return work(p)
}
