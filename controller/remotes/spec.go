package remotes

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"golang.org/x/time/rate"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying/bucket"
	"github.com/basalt-storage/basalt/controller/copying/s3"
	trust "github.com/basalt-storage/basalt/controller/notify/peer"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

// Spec holds what can be said about a remote. What is empty or nil stays as it is.
type Spec struct {
	Name, URL, Token string
	S3               *s3.Address
	Passphrase       string
	Fingerprint      *string
	BandwidthLimit   *int64
}

func (s Spec) applyTo(r *record) (err error) {
	switch isBucket := r.Bucket != nil || r.ID == 0 && s.S3 != nil; {
	case isBucket && (s.URL != "" || s.Token != ""):
		return refusal.BadField("url", "a bucket has s3 and a passphrase, and no url or token")
	case !isBucket && (s.S3 != nil || s.Passphrase != ""):
		return refusal.BadField("s3", "another array has a url and a token; a bucket has both s3 and a passphrase")
	case isBucket:
		err = s.applyToBucket(r)
	default:
		err = s.applyToArray(r)
	}
	if err != nil {
		return err
	}
	if s.Fingerprint != nil {
		if r.Fingerprint, err = trust.ParseFingerprint(*s.Fingerprint); err != nil {
			return refusal.BadField("fingerprint", "%v", err)
		}
	}
	r.Name, r.Bandwidth = cmp.Or(s.Name, r.Name), *cmp.Or(s.BandwidthLimit, &r.Bandwidth)
	if r.Bandwidth != 0 && (r.Bandwidth < MinBandwidthLimit || r.Bandwidth > MaxBandwidthLimit) {
		return refusal.BadField("bandwidth_limit", "the limit is from %d to %d bytes a second, or 0 for none", MinBandwidthLimit, int64(MaxBandwidthLimit))
	}
	return catalog.CheckName(r.Name)
}

func (s Spec) applyToArray(r *record) (err error) {
	if s.URL != "" || r.URL == "" {
		before := r.URL
		if r.URL, err = parseURL(s.URL); err != nil {
			return refusal.BadField("url", "%v", err)
		} else if r.URL != before {
			r.Token = "" // or whoever can change the address could have it sent there
		}
	}
	r.Token = cmp.Or(strings.TrimSpace(s.Token), r.Token)
	if r.Token == "" || len(r.Token) > maxToken || strings.ContainsFunc(r.Token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return refusal.BadField("token", "give a token of the other array, with the role replication; a new address needs it again")
	}
	return nil
}

func (s Spec) applyToBucket(r *record) (err error) {
	if s.S3 == nil && s.Passphrase == "" {
		return nil
	}
	b, given := *cmp.Or(r.Bucket, &bucketRecord{}), cmp.Or(s.S3, &s3.Address{})
	before := b.Address
	if b.Endpoint, err = parseURL(cmp.Or(given.Endpoint, b.Endpoint)); err != nil {
		return refusal.BadField("s3.endpoint", "%v", err)
	} else if b.Endpoint != before.Endpoint {
		b.SecretKey = ""
	}
	either := func(typed, kept string) string { return cmp.Or(strings.TrimSpace(typed), kept) }
	b.Bucket, b.Region = either(given.Bucket, b.Bucket), either(given.Region, b.Region)
	b.AccessKey, b.SecretKey = either(given.AccessKey, b.AccessKey), either(given.SecretKey, b.SecretKey)
	if r.Bucket = &b; s.Passphrase == "" && (b.Endpoint != before.Endpoint || b.Bucket != before.Bucket) {
		return refusal.BadField("passphrase", "give the bucket's passphrase, or choose one for a bucket that has no backups yet")
	}
	return b.Check()
}

// greet asks a remote if the way to it has changed, and completes its record.
func (set *Set) greet(ctx context.Context, r *record, before record, passphrase string) error {
	if r.URL == before.URL && r.Token == before.Token && r.Fingerprint == before.Fingerprint && r.Bucket == before.Bucket {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, askPatience)
	defer cancel()
	unsaved := remote{record: *r, limiter: rate.NewLimiter(rate.Inf, 0)}
	if r.Bucket != nil {
		return set.greetBucket(ctx, unsaved, passphrase)
	}
	greeting, err := set.connect(ctx, unsaved, new(traffic)).Hello(ctx)
	switch r.Array = greeting.Array; {
	case err != nil:
		return refusal.New(refusal.Conflict, "%s cannot be used: %v", r.URL, trust.Explain(err))
	case len(greeting.Array) != len(set.catalog.ArrayID()):
		return refusal.BadField("url", "%s does not answer as an array does", r.URL)
	case greeting.Array == set.catalog.ArrayID():
		return refusal.BadField("url", "%s is this very array, or a copy of its drives", r.URL)
	}
	return nil
}

func (set *Set) greetBucket(ctx context.Context, r remote, passphrase string) error {
	b, err := set.openBucket(ctx, r, new(traffic))
	if err == nil && passphrase == "" {
		_, err = b.Families(ctx)
	} else if err == nil {
		if err = set.CheckPassphrase(passphrase); err == nil {
			r.Bucket.Key, err = bucket.Unlock(ctx, b.Objects, passphrase, keyring.CostWithin(set.Memory/guessPart))
		}
	}
	if refused, is := errors.AsType[*refusal.Error](err); err == nil || is && refused.Field != "" {
		return err
	}
	return refusal.New(refusal.Conflict, "bucket %s at %s cannot be used: %v", r.Bucket.Bucket, r.Bucket.Endpoint, trust.Explain(err))
}
