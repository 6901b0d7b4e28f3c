package api

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/events"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/keys"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
)

const (
	unlockPath = Prefix + "/array/unlock"
	// keySlotPath is as Echo spells it.
	keySlotPath = Prefix + "/array/keys/:id"
	// ProofField has the passphrase that a change of the keys takes under a purge delay.
	ProofField = "current_passphrase"
)

// ErrLocked answers a password or a token that may well be right, but is stored on drives that cannot be read yet.
var ErrLocked = errors.New("the array is locked, and so are its users and tokens: unlock it in the web console, with basalt array unlock, or with POST " + unlockPath)

// Encryption is [keys.Spec], under the name that the OpenAPI document gives it.
type Encryption keys.Spec

// An EncryptionJob is the answer to a request to encrypt.
type EncryptionJob struct {
	jobs.Job
	RecoveryKey string `json:"recovery_key" doc:"It unlocks the array as a passphrase does, and is shown only this once."`
}

// Unlocked is all that is told to someone who has a passphrase, and perhaps no token.
type Unlocked struct {
	State string `json:"state" doc:"As in GET /array, which says why if the array is still down."`
}

type unlockRequest struct {
	Body struct {
		Passphrase string `json:"passphrase" doc:"Any passphrase or recovery key of the array."`
	}
}

type eraseRequest struct {
	Body struct {
		ID string `json:"id" doc:"The array's id, as consent to destroy all its data."`
	}
}

type (
	encryptRequest struct{ Body Encryption }
	addKeyRequest  struct{ Body keys.SlotSpec }
)

// An id is shorter than any passphrase, so that one which is typed in its place is refused without being quoted.
type (
	changeKeyRequest struct {
		ID   string `path:"id" maxLength:"7"`
		Body keys.Change
	}
	removeKeyRequest struct {
		ID   string `path:"id" maxLength:"7"`
		Body *keys.Proof
	}
)

func (s *server) encryptionRoutes() {
	forCaller(s, operation{"POST /array/unlock", http.StatusOK, "unlock-array", "Start a locked array. It takes no token"}, s.unlock)

	onArray(s, operation{"POST /array/encrypt", http.StatusAccepted, "encrypt-array", "Encrypt a plain array while it serves"},
		func(a *controller.Array, in *encryptRequest) (EncryptionJob, error) {
			job, recoveryKey, err := a.Keys.Encrypt(keys.Spec(in.Body))
			return EncryptionJob{job, recoveryKey}, err
		})

	forCaller(s, operation{"POST /array/erase", http.StatusOK, "erase-array", "Destroy an encrypted array, by wiping its keys"},
		func(who caller, in *eraseRequest) (drives.Erasure, error) {
			done, err := s.Controller.Drives.Erase(in.Body.ID)
			if err == nil { // the audit log has gone with the array
				s.Log.Warn("the array has been erased", "by", who.String(), "from", who.address)
			}
			return done, err
		})
}

func (s *server) keyRoutes() {
	onArray(s, operation{"GET /array/keys", http.StatusOK, "list-keys", "List the key slots, without their secrets"},
		func(a *controller.Array, in *listing) (paging.Page[keys.Slot], error) {
			return a.Keys.List(in.Cursor), nil
		})

	forCaller(s, operation{"POST /array/keys", http.StatusCreated, "add-key", "Add a passphrase, a recovery key or this machine's TPM"},
		func(who caller, in *addKeyRequest) (keys.Slot, error) {
			return s.changeKeys(who, in.Body.Proof, func(set *keys.Set) (keys.Slot, error) { return set.Add(in.Body) })
		})

	forCaller(s, operation{"PATCH /array/keys/{id}", http.StatusOK, "change-key", "Change a passphrase, or seal a TPM's slot to this machine"},
		func(who caller, in *changeKeyRequest) (keys.Slot, error) {
			return s.changeKeys(who, in.Body.Proof, func(set *keys.Set) (keys.Slot, error) { return set.Change(in.ID, in.Body) })
		})

	deletion(s, operation{"DELETE /array/keys/{id}", http.StatusNoContent, "remove-key", "Remove a key slot"},
		func(who caller, in *removeKeyRequest) error {
			proof := *in.Body // normaliseBody supplies one
			_, err := s.changeKeys(who, proof, func(set *keys.Set) (keys.Slot, error) { return keys.Slot{}, set.Remove(in.ID, proof) })
			return err
		})
}

func (s *server) isLocked() bool {
	_, down := s.Controller.Array()
	return down != nil && s.Controller.Drives.Outage().State == drives.Locked
}

func (s *server) unlock(who caller, in *unlockRequest) (Unlocked, error) {
	if !s.isLocked() { // that is no guess, so it is neither rationed nor audited
		return Unlocked{}, refusal.New(refusal.Conflict, "the array is not locked")
	}
	entry := events.AuditEntry{Actor: "unknown user", Address: who.address, Action: "unlock-array"}
	if who.known {
		entry.Actor = who.String()
	}
	err := s.Authority.Guess(who.address, func() error { return s.Controller.Unlock(in.Body.Passphrase) })
	if s.auditGuess(entry, err); err != nil {
		return Unlocked{}, err
	}
	return Unlocked{s.Controller.Status().State}, nil
}

// changeKeys rations a proof as it does an unlocking, or a stolen token could guess at will. Other refusals cost nothing.
func (s *server) changeKeys(who caller, proof keys.Proof, change func(*keys.Set) (keys.Slot, error)) (slot keys.Slot, err error) {
	a, err := s.Controller.Array()
	if err != nil {
		return slot, err
	}
	if proof.CurrentPassphrase == "" {
		return change(a.Keys)
	}
	wrong := s.Authority.Guess(who.address, func() error {
		if slot, err = change(a.Keys); isAbout(err, ProofField) {
			return err
		}
		return nil
	})
	return slot, cmp.Or(wrong, err)
}

func isAbout(err error, field string) bool {
	refused, ok := errors.AsType[*refusal.Error](err)
	return ok && refused.Field == field
}

// locatePassphrase says which passphrase a format has refused: the request's, or the one that the server was started with.
func locatePassphrase(err error, asked *Encryption) error {
	switch {
	case !isAbout(err, "passphrase"):
		return err
	case asked == nil:
		return refusal.New(refusal.Conflict, "the passphrase that the server was started with cannot encrypt the array: %v", err)
	}
	return refusal.BadField("encryption.passphrase", "%v", err)
}
