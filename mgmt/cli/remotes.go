package cli

import (
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/controller/textfile"
	"github.com/basalt-storage/basalt/controller/volumes"
	"github.com/basalt-storage/basalt/mgmt/size"
)

const (
	remoteTokenVariable      = "BASALT_REMOTE_TOKEN"
	secretKeyVariable        = "BASALT_SECRET_KEY"
	bucketPassphraseVariable = "BASALT_BUCKET_PASSPHRASE"
)

type remoteCommands struct {
	List      remoteList      `cmd:"" default:"1" help:"List remotes."`
	Show      remoteShow      `cmd:"" help:"Show a remote."`
	Create    remoteCreate    `cmd:"" help:"Add another array, or a bucket. The token or the secret key is typed, or in BASALT_REMOTE_TOKEN or BASALT_SECRET_KEY."`
	Set       remoteSet       `cmd:"" help:"Change a remote, or limit its bandwidth."`
	Delete    remoteDelete    `cmd:"" help:"Forget a remote. It keeps what it has been sent."`
	Copies    remoteCopies    `cmd:"" help:"List the newest snapshot of each volume that each remote has."`
	Snapshots remoteSnapshots `cmd:"" help:"Ask a remote what can be fetched from it."`
	Fetch     remoteFetch     `cmd:"" help:"Make a volume of a remote's snapshot."`
	Verify    remoteVerify    `cmd:"" help:"Read and check all that a bucket holds."`
	Expire    remoteExpire    `cmd:"" help:"Delete a snapshot from a bucket."`
}

var remoteTable = table[remotes.Remote]{
	header: []string{"NAME", "ADDRESS", "LIMIT", "TRANSFERS"},
	row: func(r remotes.Remote) []string {
		limit := ""
		if r.BandwidthLimit > 0 {
			limit = inBytes(r.BandwidthLimit) + "/s"
		}
		return []string{r.Name, r.Address(), limit, fmt.Sprint(r.Transfers)}
	},
	empty: "No remotes. Add one: basalt remote create NAME --address https://ADDRESS --pin FINGERPRINT",
}

type remoteName struct {
	Remote string `arg:"" help:"The remote's name."`
}

func (n remoteName) path() string { return route("/remotes/%s", n.Remote) }

type remoteSettings struct {
	Address        string      `placeholder:"URL" help:"That of the other array or of the bucket's store, such as https://192.0.2.8."`
	Pin            *string     `placeholder:"SHA256" help:"The fingerprint of its certificate."`
	BandwidthLimit *size.Bytes `placeholder:"SIZE" help:"The most bytes a second; 0 for no limit."`
	Bucket         string      `help:"The name of an S3 bucket, which must exist."`
	Region         string      `help:"Its region, if the store cannot be asked."`
	AccessKey      string      `placeholder:"KEY" help:"The access key for it."`
	PassphraseFile string      `placeholder:"FILE" help:"Read the bucket's passphrase from this file, or with - from standard input (default: BASALT_BUCKET_PASSPHRASE, or ask)."`
}

func secretFrom(s *Session, label, variable string) (string, error) {
	if given := textfile.Value(os.Getenv(variable)); given != "" {
		return given, nil
	}
	return s.typePassword(label, variable)
}

func (c remoteSettings) addBucket(s *Session, body fields) (err error) {
	address := fields{}
	optional(address, "endpoint", c.Address)
	optional(address, "bucket", c.Bucket)
	optional(address, "region", c.Region)
	optional(address, "access_key", c.AccessKey)
	if body["s3"] = address; c.Address != "" || c.AccessKey != "" {
		address["secret_key"], err = secretFrom(s, "The secret key", secretKeyVariable)
	}
	if err == nil && (c.Address != "" || c.Bucket != "") {
		body["passphrase"], err = passphraseSource{c.PassphraseFile, "--passphrase-file", bucketPassphraseVariable}.twice(s, "The bucket's passphrase")
	}
	return err
}

func (c remoteSettings) body(s *Session, name string, withToken bool) (body fields, err error) {
	body = fields{}
	optional(body, "name", name)
	optional(body, "fingerprint", c.Pin)
	if optional(body, "bandwidth_limit", c.BandwidthLimit); c.Bucket+c.Region+c.AccessKey != "" {
		return body, c.addBucket(s, body)
	}
	if optional(body, "url", c.Address); withToken {
		body["token"], err = secretFrom(s, "The other array's token", remoteTokenVariable)
	}
	return body, err
}

type remoteList struct{ selection }

func (c remoteList) Run(s *Session) error { return list(s, c.of("/remotes"), remoteTable) }

type remoteShow struct{ remoteName }

func (c remoteShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, remoteTable.one)
}

type remoteCreate struct {
	remoteName
	remoteSettings
}

func (c remoteCreate) Run(s *Session) error {
	if c.Address == "" {
		return fmt.Errorf("give the address of %s with --address", c.Remote)
	}
	body, err := c.body(s, c.Remote, true)
	if err != nil {
		return err
	}
	return show(s, http.MethodPost, "/remotes", body, remoteTable.one)
}

type remoteSet struct {
	remoteName
	remoteSettings
	Name     string `help:"A new name."`
	NewToken bool   `help:"Give it another token: typed, or in BASALT_REMOTE_TOKEN. A new address needs one too."`
}

func (c remoteSet) Run(s *Session) error {
	body, err := c.body(s, c.Name, c.NewToken || c.Address != "")
	if err != nil {
		return err
	}
	return show(s, http.MethodPatch, c.path(), body, remoteTable.one)
}

type remoteDelete struct{ remoteName }

func (c remoteDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Forget remote %s?", "Forgot remote %s. It keeps what it has been sent.", c.Remote)
}

type remoteCopies struct{ selection }

func (c remoteCopies) Run(s *Session) error {
	return list(s, c.of("/copies"), table[remotes.Copy]{
		header: []string{"SNAPSHOT", "REMOTE", "TAKEN", "AGE"},
		row: func(c remotes.Copy) []string {
			return []string{c.Volume + "@" + c.Snapshot, c.Remote, localTime(c.TakenAt), (time.Duration(c.AgeSeconds) * time.Second).String()}
		},
		empty: "No copies. Send one: basalt snapshot send VOLUME@NAME --remote REMOTE",
	})
}

type remoteSnapshots struct {
	remoteName
	selection
}

func (c remoteSnapshots) Run(s *Session) error {
	return list(s, c.of(c.path()+"/snapshots"), table[remotes.RemoteSnapshot]{
		header: []string{"SNAPSHOT", "SIZE", "WRITTEN", "CREATED", "STATE"},
		row: func(r remotes.RemoteSnapshot) []string {
			state := ""
			if r.Damaged {
				state = "damaged"
			} else if r.Deleted {
				state = "deleted"
			}
			return []string{r.Volume + "@" + r.Name, inBytes(r.SizeBytes), inBytes(r.WrittenBytes), localTime(r.CreatedAt), state}
		},
		empty: "It has been sent no snapshots.",
	})
}

type remoteFetch struct {
	remoteName
	Snapshot snapshotRef `arg:"" name:"volume@name" help:"The snapshot, as the remote names it."`
	Name     string      `required:"" help:"The new volume's name."`
	waiting
}

func (c remoteFetch) Run(s *Session) error {
	return c.start(s, http.MethodPost, c.path()+"/fetch", fields{"snapshot": c.Snapshot.volume + "@" + c.Snapshot.name, "name": c.Name})
}

type remoteVerify struct {
	remoteName
	waiting
}

func (c remoteVerify) Run(s *Session) error {
	return c.start(s, http.MethodPost, c.path()+"/verify", nil)
}

type remoteExpire struct {
	remoteName
	Snapshot snapshotRef `arg:"" name:"volume@name" help:"The snapshot, as the bucket names it."`
}

func (c remoteExpire) Run(s *Session) error {
	title := c.Snapshot.volume + "@" + c.Snapshot.name
	return s.destroy(c.path()+route("/snapshots/%s", title), "Delete %s from the bucket?", "Deleted %s from the bucket. It is kept for any purge delay.", title)
}

type snapshotSend struct {
	Snapshots []snapshotRef `arg:"" name:"volume@name" help:"The snapshots, all with one name. They appear there together."`
	Remote    string        `required:"" help:"Where to."`
	waiting
}

func (c snapshotSend) Run(s *Session) error {
	var names []string
	for _, ref := range c.Snapshots {
		if names = append(names, ref.volume); ref.name != c.Snapshots[0].name {
			return fmt.Errorf("snapshots that are sent together have one name, not both %q and %q", c.Snapshots[0].name, ref.name)
		}
	}
	return c.start(s, http.MethodPost, route("/remotes/%s/send", c.Remote), fields{"snapshot": c.Snapshots[0].name, "volumes": names})
}

type volumePromote struct{ volumeName }

func (c volumePromote) Run(s *Session) error {
	return show(s, http.MethodPost, c.path()+"/promote", nil, func(s *Session, _ volumes.Volume) {
		s.say("Volume %s is writable, and takes nothing more from its source.", c.Volume)
	})
}

type volumeDemote struct{ volumeName }

func (c volumeDemote) Run(s *Session) error {
	return show(s, http.MethodPost, c.path()+"/demote", nil, func(s *Session, _ volumes.Volume) {
		s.say("Volume %s is a replica. Its newest snapshot keeps what it held.", c.Volume)
	})
}

type volumeUnlink struct{ volumeName }

func (c volumeUnlink) Run(s *Session) error {
	return show(s, http.MethodPost, c.path()+"/unlink", nil, func(s *Session, _ volumes.Volume) {
		s.say("No snapshot of %s is held for copies now.", c.Volume)
	})
}
