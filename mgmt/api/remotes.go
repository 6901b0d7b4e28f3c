package api

import (
	"context"
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/copying/s3"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/remotes"
	"github.com/basalt-storage/basalt/controller/volumes"
)

type createRemoteRequest struct {
	Body struct {
		Name           string        `json:"name"`
		URL            string        `json:"url,omitempty" doc:"The other array's address, such as https://192.0.2.8. Plain HTTP is only for loopback."`
		Token          string        `json:"token,omitempty" doc:"One of that array's, with the role replication. It is never shown again."`
		S3             *bucketFields `json:"s3,omitempty" doc:"A bucket, in the place of url and token."`
		Passphrase     string        `json:"passphrase,omitempty" doc:"The bucket's, or a new one for a bucket that has no backups. Without it they cannot be read."`
		Fingerprint    *string       `json:"fingerprint,omitempty" doc:"The SHA-256 of its certificate, unless a public authority has signed that."`
		BandwidthLimit *sizeField    `json:"bandwidth_limit,omitempty" doc:"Bytes a second. The default is 0, for no limit."`
	}
}

type changeRemoteRequest struct {
	Name string `path:"name"`
	Body struct {
		Name           string        `json:"name,omitempty" minLength:"1"`
		URL            string        `json:"url,omitempty" minLength:"1" doc:"A new address needs the token again."`
		Token          string        `json:"token,omitempty" minLength:"1"`
		S3             *bucketFields `json:"s3,omitempty" doc:"What is left out stays. A new endpoint needs the secret key again."`
		Passphrase     string        `json:"passphrase,omitempty" minLength:"1" doc:"Needed with a new endpoint or bucket. It does not change a bucket's passphrase."`
		Fingerprint    *string       `json:"fingerprint,omitempty" doc:"An empty one is none."`
		BandwidthLimit *sizeField    `json:"bandwidth_limit,omitempty"`
	}
}

type bucketFields struct {
	Endpoint  string `json:"endpoint,omitempty" doc:"Such as https://s3.example.com. Plain HTTP is only for loopback."`
	Bucket    string `json:"bucket,omitempty" doc:"It must exist."`
	Region    string `json:"region,omitempty" doc:"By default the store is asked."`
	AccessKey string `json:"access_key,omitempty"`
	SecretKey string `json:"secret_key,omitempty" doc:"It is never shown again."`
}

type backupName struct {
	Remote   string `path:"name"`
	Snapshot string `path:"snapshot" doc:"volume@snapshot, as the bucket names them."`
}

type remoteFields struct {
	Name, URL, Token string
	S3               *bucketFields
	Passphrase       string
	Fingerprint      *string
	BandwidthLimit   *sizeField
}

func (f remoteFields) spec() (remotes.Spec, error) {
	limit, err := f.BandwidthLimit.bytesOf("bandwidth_limit")
	return remotes.Spec{Name: f.Name, URL: f.URL, Token: f.Token, S3: (*s3.Address)(f.S3), Passphrase: f.Passphrase, Fingerprint: f.Fingerprint, BandwidthLimit: limit}, err
}

type sendRequest struct {
	Volume   string `path:"name"`
	Snapshot string `path:"snapshot"`
	Body     struct {
		Remote string `json:"remote"`
	}
}

type groupSendRequest struct {
	Name string `path:"name"`
	Body struct {
		Snapshot string   `json:"snapshot" doc:"The name that each volume's snapshot has."`
		Volumes  []string `json:"volumes"`
	}
}

type fetchRequest struct {
	Remote string `path:"name"`
	Body   struct {
		Snapshot string `json:"snapshot" doc:"volume@snapshot, as the remote names them."`
		Name     string `json:"name" doc:"That of the new volume."`
	}
}

// A remote is asked within a time of its own, so these routes need no request's context.
func (s *server) remoteRoutes() {
	onArray(s, operation{"GET /remotes", http.StatusOK, "list-remotes", "List the arrays and buckets that snapshots can be sent to"},
		func(a *controller.Array, in *listing) (paging.Page[remotes.Remote], error) {
			return a.Remotes.List(in.Cursor), nil
		})

	onArray(s, operation{"POST /remotes", http.StatusCreated, "create-remote", "Add another array or a bucket, once it has answered"},
		func(a *controller.Array, in *createRemoteRequest) (remotes.Remote, error) {
			spec, err := remoteFields(in.Body).spec()
			if err != nil {
				return remotes.Remote{}, err
			}
			return a.Remotes.Create(context.Background(), spec)
		})

	onArray(s, operation{"GET /remotes/{name}", http.StatusOK, "get-remote", "Show a remote"},
		func(a *controller.Array, in *byName) (remotes.Remote, error) { return a.Remotes.Get(in.Name) })

	onArray(s, operation{"PATCH /remotes/{name}", http.StatusOK, "change-remote", "Change a remote, or limit its bandwidth"},
		func(a *controller.Array, in *changeRemoteRequest) (remotes.Remote, error) {
			spec, err := remoteFields(in.Body).spec()
			if err != nil {
				return remotes.Remote{}, err
			}
			return a.Remotes.Change(context.Background(), in.Name, spec)
		})

	removal(s, operation{"DELETE /remotes/{name}", http.StatusNoContent, "delete-remote", "Forget a remote, and leave it what it has been sent"},
		func(a *controller.Array, in *byName) error { return a.Remotes.Delete(in.Name) })

	onArray(s, operation{"GET /remotes/{name}/snapshots", http.StatusOK, "list-remote-snapshots", "Ask a remote what can be fetched from it"},
		func(a *controller.Array, in *listingByName) (paging.Page[remotes.RemoteSnapshot], error) {
			return a.Remotes.Snapshots(context.Background(), in.Name, in.Cursor)
		})

	onArray(s, operation{"POST /remotes/{name}/fetch", http.StatusAccepted, "fetch-snapshot", "Make a volume of a remote's snapshot"},
		func(a *controller.Array, in *fetchRequest) (jobs.Job, error) {
			return a.Remotes.Fetch(context.Background(), in.Remote, in.Body.Snapshot, in.Body.Name)
		})

	removal(s, operation{"DELETE /remotes/{name}/snapshots/{snapshot}", http.StatusNoContent, "delete-backup", "Delete a bucket's snapshot, after any purge delay"},
		func(a *controller.Array, in *backupName) error {
			return a.Remotes.DeleteBackup(context.Background(), in.Remote, in.Snapshot)
		})

	onArray(s, operation{"POST /remotes/{name}/verify", http.StatusAccepted, "verify-bucket", "Read and check all that a bucket holds"},
		func(a *controller.Array, in *emptyByName) (jobs.Job, error) { return a.Remotes.Verify(in.Name) })
}

func (s *server) replicationRoutes() {
	onArray(s, operation{"POST /volumes/{name}/snapshots/{snapshot}/send", http.StatusAccepted, "send-snapshot", "Copy a snapshot to a remote"},
		func(a *controller.Array, in *sendRequest) (jobs.Job, error) {
			return a.Remotes.Send(in.Body.Remote, in.Snapshot, in.Volume)
		})

	onArray(s, operation{"POST /remotes/{name}/send", http.StatusAccepted, "send-snapshots", "Copy snapshots of several volumes, which appear there together"},
		func(a *controller.Array, in *groupSendRequest) (jobs.Job, error) {
			return a.Remotes.Send(in.Name, in.Body.Snapshot, in.Body.Volumes...)
		})

	onArray(s, operation{"GET /copies", http.StatusOK, "list-copies", "List the newest snapshot of each volume that each remote has"},
		func(a *controller.Array, in *listing) (paging.Page[remotes.Copy], error) {
			return a.Remotes.Copies(in.Cursor), nil
		})

	onArray(s, operation{"POST /volumes/{name}/promote", http.StatusOK, "promote-volume", "Make a detached replica writable"},
		func(a *controller.Array, in *emptyByName) (volumes.Volume, error) { return a.Volumes.Promote(in.Name) })

	onArray(s, operation{"POST /volumes/{name}/demote", http.StatusOK, "demote-volume", "Make a detached volume a replica, and keep its contents as a snapshot"},
		func(a *controller.Array, in *emptyByName) (volumes.Volume, error) { return a.Volumes.Demote(in.Name) })

	onArray(s, operation{"POST /volumes/{name}/unlink", http.StatusOK, "unlink-volume", "Let the snapshots that are held as bases for copies be deleted"},
		func(a *controller.Array, in *emptyByName) (volumes.Volume, error) {
			if err := a.Remotes.Unlink(in.Name); err != nil {
				return volumes.Volume{}, err
			}
			return a.Volumes.Get(in.Name)
		})
}
