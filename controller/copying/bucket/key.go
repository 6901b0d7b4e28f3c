package bucket

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying/pack"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/base"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

const (
	// FormatVersion is that of everything in a bucket.
	FormatVersion = 1

	keyName    = root + "key"
	keyMagic   = "BASALT-BUCKET\n"
	maxKeySize = 16 << 10
)

// A Key is what an array keeps in place of the passphrase.
type Key struct {
	Secret pack.Secret `json:"secret"`
	// Object is the secret under the passphrase, as the bucket has it. With this, the array can put it back.
	Object []byte `json:"object"`
}

func encodeKey(ring *keyring.Ring) []byte {
	e := base.Encoder(keyMagic)
	e.Uint(2, FormatVersion)
	ring.Encode(&e)
	sum := sha256.Sum256(e)
	return append(e, sum[:]...)
}

func decodeKey(object []byte) (*keyring.Ring, error) {
	end := len(object) - sha256.Size
	if end < len(keyMagic) || !bytes.HasPrefix(object, []byte(keyMagic)) || sha256.Sum256(object[:end]) != [sha256.Size]byte(object[end:]) {
		return nil, pack.ErrDamaged
	}
	d := base.Decoder{Rest: object[len(keyMagic):end]}
	if version := d.Uint(2); version != FormatVersion {
		return nil, refusal.New(refusal.Conflict, "the bucket has format %d, and this release knows only %d: update it", version, FormatVersion)
	}
	ring := keyring.Decode(&d)
	if ring == nil {
		return nil, pack.ErrDamaged
	}
	return ring, nil
}

func readKey(ctx context.Context, objects Objects, name string) (object []byte, ring *keyring.Ring, err error) {
	if object, _, err = objects.Get(ctx, name, 0, maxKeySize); err == nil {
		ring, err = decodeKey(object)
	}
	return object, ring, blame(name, err)
}

// Unlock opens a bucket with its passphrase, or gives that to one that has never been used.
func Unlock(ctx context.Context, objects Objects, passphrase string, cost keyring.Cost) (Key, error) {
	object, ring, err := readKey(ctx, objects, keyName)
	if isDamage(err) {
		first := err
		if object, ring, err = readKey(ctx, objects, keyName+spare); isDamage(err) {
			return makeKey(ctx, objects, passphrase, cost, first)
		}
	}
	if err != nil {
		return Key{}, err
	}
	key := ring.Open(passphrase)
	if key == nil {
		return Key{}, refusal.BadField("passphrase", "the bucket holds backups already, and that is not their passphrase")
	}
	return Key{key.ForBucket(), object}, nil
}

// makeKey returns the reason why there is no key if the bucket has been used: a new one would hide that its backups are lost.
func makeKey(ctx context.Context, objects Objects, passphrase string, cost keyring.Cost, noKey error) (Key, error) {
	if used, err := objects.List(ctx, root, ""); err != nil {
		return Key{}, err
	} else if len(used) > 0 {
		return Key{}, noKey
	} else if err := checkConditions(ctx, objects); err != nil {
		return Key{}, err
	}
	key := keyring.NewKey()
	ring, err := keyring.NewRing(key, key.PassphraseSlot(passphrase, cost))
	if err != nil {
		return Key{}, err
	}
	made := Key{key.ForBucket(), encodeKey(ring)}
	if err := objects.Put(ctx, keyName, made.Object, Absent); err != nil {
		return Key{}, err
	}
	return made, objects.Put(ctx, keyName+spare, made.Object, Any)
}

// checkConditions refuses a store in which two writers could undo each other's changes.
func checkConditions(ctx context.Context, objects Objects) error {
	probe := "basalt-probe-" + catalog.NewUID().String()
	if err := objects.Put(ctx, probe, []byte{0}, Absent); err != nil {
		return err
	}
	defer objects.Delete(ctx, probe) //nolint:errcheck // it is one byte
	for _, wrong := range []Version{Absent, "0123456789abcdef0123456789abcdef"} {
		if err := objects.Put(ctx, probe, []byte{1}, wrong); err == nil {
			return refusal.New(refusal.Conflict, "the store ignores If-Match or If-None-Match on writes, without which backups are not safe")
		} else if !errors.Is(err, ErrRaced) {
			return err
		}
	}
	return nil
}

// keepKey puts back a copy of the key that has been lost, and returns what was wrong with it. Without
// that, a bucket that someone has emptied would go on taking backups that no other array could open.
func (b *Bucket) keepKey(ctx context.Context) (mended []error, _ error) {
	for _, name := range []string{keyName, keyName + spare} {
		object, _, err := readKey(ctx, b.Objects, name)
		if isDamage(err) {
			mended, err = append(mended, err), b.Objects.Put(ctx, name, b.Key.Object, Any)
		} else if err == nil && !bytes.Equal(object, b.Key.Object) {
			err = refusal.New(refusal.Conflict, "the bucket has been set up again with another key: delete the remote, and add it again")
		}
		if err != nil {
			return nil, err
		}
	}
	return mended, nil
}
