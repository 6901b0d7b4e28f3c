// Package replication has the pages on copies that are kept elsewhere: the other arrays and the buckets,
// sending to them and fetching from them, and a volume's role as an original or a replica.
package replication

import (
	"cmp"
	"slices"
	"strings"

	"github.com/basalt-storage/basalt/controller/copying/s3"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

const (
	remotesPath = "/remotes"
	// endedShown is how many of the jobs that have ended are listed, below all that are running.
	endedShown = 5
)

func RemotesPage(v *site.Visit) error {
	all, err := site.TableOf(v, "remotes", paging.All(v.Array.Remotes.List))
	if err != nil {
		return err
	}
	copies := site.ListOf(v, paging.All(v.Array.Remotes.Copies), func(c remotes.Copy) string { return c.Volume + "@" + c.Snapshot + " " + c.Remote })
	return v.Show("remotes", "Remotes", struct {
		Remotes site.List[remotes.Remote]
		Copies  site.List[remotes.Copy]
		Jobs    []jobs.Job
	}{all, copies, jobsWithRemotes(v)})
}

func jobsWithRemotes(v *site.Visit) []jobs.Job {
	var running, ended []jobs.Job
	for _, j := range slices.Backward(paging.All(v.Controller.Jobs.List)) {
		switch {
		case j.Remote == "":
		case j.State == jobs.Running:
			running = append(running, j)
		case len(ended) < endedShown:
			ended = append(ended, j)
		}
	}
	return append(running, ended...)
}

func NewArrayForm(v *site.Visit) (*form.Form, error) {
	f := arrayForm(remotes.Remote{}, creator(v))
	f.Title, f.Lead = "Add an array", "Snapshots that are sent to it appear there in a read-only volume, the replica. It must answer now."
	return f, nil
}

func NewBucketForm(v *site.Visit) (*form.Form, error) {
	f := bucketForm(remotes.Remote{S3: &remotes.Location{}}, creator(v))
	f.Title, f.Lead = "Add a bucket", "Snapshots that are sent to an S3 bucket are kept there as encrypted backups. It must answer now."
	return f, nil
}

func creator(v *site.Visit) func(remotes.Spec) error {
	return func(spec remotes.Spec) error { return form.Only(v.Array.Remotes.Create(v.Request.Context(), spec)) }
}

func EditForm(v *site.Visit) (*form.Form, error) {
	r, err := v.Array.Remotes.Get(v.Name())
	build := arrayForm
	if r.S3 != nil {
		build = bucketForm
	}
	f := build(r, func(spec remotes.Spec) error {
		return form.Only(v.Array.Remotes.Change(v.Request.Context(), r.Name, spec))
	})
	f.Title = "Edit " + r.Name
	return f, err
}

// remoteForm puts the fields that both kinds of remote have around those of one kind, of which the first is its address.
func remoteForm(r remotes.Remote, own []*form.Field, save func(remotes.Spec) error) *form.Form {
	name := form.NameField(r.Name, "offsite")
	fingerprint := &form.Field{
		Name: "fingerprint", Label: "SHA-256 fingerprint", Optional: true, Value: r.Fingerprint, Heading: "The link",
		Hint: "Of the remote's certificate. Without one, a public authority must have signed that.",
	}
	limit := &form.Field{
		Name: "bandwidth_limit", Label: "Bytes a second", Kind: form.SizeKind, Optional: true, Value: format.ExactBytes(r.BandwidthLimit),
		Example: "No limit", Hint: "Such as 20 MiB, for all the transfers with this remote together.",
	}
	return &form.Form{
		Submit: "Save remote", Back: remotesPath, Done: "The remote is saved.", Fields: slices.Concat([]*form.Field{name}, own, []*form.Field{fingerprint, limit}),
		Run: func() error {
			own[0].Private = strings.Contains(own[0].Value, "@") // an address with a password in it is refused, and a refusal is audited too
			return save(remotes.Spec{Name: name.Value, Fingerprint: &fingerprint.Value, BandwidthLimit: &limit.Number})
		},
	}
}

// secretField may be left empty once the remote has the secret.
func secretField(r remotes.Remote, name, label, hint string) *form.Field {
	f := &form.Field{Name: name, Label: label, Kind: form.SecretKind, Hint: hint}
	if r.Name != "" {
		f.Optional, f.Example, f.Hint = true, "Unchanged", hint+" A new address needs it again."
	}
	return f
}

func arrayForm(r remotes.Remote, save func(remotes.Spec) error) *form.Form {
	address := &form.Field{Name: "url", Label: "Address", Value: r.URL, Example: "https://192.0.2.8"}
	token := secretField(r, "token", "Token", "Make it on the other array, with the role `replication`. It is never shown again.")
	return remoteForm(r, []*form.Field{address, token}, func(spec remotes.Spec) error {
		spec.URL, spec.Token = address.Value, token.Value
		return save(spec)
	})
}

func bucketForm(r remotes.Remote, save func(remotes.Spec) error) *form.Form {
	present := s3.Address{Endpoint: r.S3.Endpoint, Bucket: r.S3.Bucket, Region: r.S3.Region, AccessKey: r.S3.AccessKey}
	endpoint := &form.Field{Name: "s3.endpoint", Label: "Address", Value: present.Endpoint, Example: "https://s3.example.com"}
	bucket := &form.Field{Name: "s3.bucket", Label: "Bucket", Value: present.Bucket, Hint: "It must exist."}
	region := &form.Field{Name: "s3.region", Label: "Region", Optional: true, Value: present.Region, Example: cmp.Or(present.Region, "The store is asked")}
	access := &form.Field{Name: "s3.access_key", Label: "Access key", Value: present.AccessKey, Private: true}
	secret := secretField(r, "s3.secret_key", "Secret key", "It is never shown again.")
	passphrase := askForPassphrase(r)
	return remoteForm(r, append([]*form.Field{endpoint, bucket, region, access, secret}, passphrase.Fields()...), func(spec remotes.Spec) (err error) {
		if spec.Passphrase, err = passphrase.Read(); err != nil {
			return err
		}
		// An address makes the controller ask the store, which a new name or limit must not wait for.
		typed := s3.Address{Endpoint: endpoint.Value, Bucket: bucket.Value, Region: region.Value, AccessKey: access.Value, SecretKey: secret.Value}
		if typed != present {
			spec.S3 = &typed
		}
		return save(spec)
	})
}

func askForPassphrase(r remotes.Remote) form.NewPassphrase {
	p := form.AskForPassphrase("Passphrase", "", "Without it the backups cannot be read, so keep it somewhere apart from this array. "+
		"If the bucket has backups already, give theirs.")
	p.First.Heading = "Encryption"
	if r.Name != "" {
		p.First.Optional, p.Again.Optional = true, true
		p.First.Hint = "It is needed only with a new address or bucket, and does not change a bucket's passphrase. Without it the backups cannot be read."
	}
	return p
}

func DeleteForm(v *site.Visit) (*form.Form, error) {
	r, err := v.Array.Remotes.Get(v.Name())
	lead := "What it has been sent stays there. The snapshots that are held here as bases for its next copies can then be deleted."
	if r.S3 != nil {
		lead += " To read its backups again, you will need its passphrase."
	}
	return form.Question("Delete the remote "+r.Name+"?", lead, "Delete remote", remotesPath, "The remote is deleted.",
		func() error { return v.Array.Remotes.Delete(r.Name) }), err
}

func VerifyForm(v *site.Visit) (*form.Form, error) {
	return &form.Form{
		Title: "Verify " + v.Name(), Lead: "All that the bucket holds is downloaded and checked. Its provider may charge for that.",
		Submit: "Verify bucket", Back: remotesPath, Done: "The bucket is being verified.",
		Run: func() error { return form.Only(v.Array.Remotes.Verify(v.Name())) },
	}, form.Only(v.Array.Remotes.Get(v.Name()))
}
