package web_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func TestABackupIsSentAndFetched(t *testing.T) {
	const passphrase = "a passphrase for the bucket"
	s, store := newScene(t), harness.ServeS3(t)
	awaitItem := func(list string) {
		s.ok(harness.Eventually(t.Context(), func() error {
			var page struct{ Items []any }
			if err := s.server.Do(t.Context(), http.MethodGet, list, nil, &page); err != nil || len(page.Items) == 0 {
				return fmt.Errorf("%s is empty: %w", list, err)
			}
			return nil
		}))
	}
	disk, err := s.server.Provision(t.Context(), "postgres", 1<<30)
	s.ok(err)
	s.ok(disk.WriteImage(t.Context(), s.image(1, 4<<20)))
	s.open("/new/remote")
	s.inspect("new-remote")
	s.submit("/new/bucket", "Save remote", "name", "vault", "s3.endpoint", store.Endpoint, "s3.bucket", store.Bucket,
		"s3.access_key", store.AccessKey, "s3.secret_key", store.SecretKey, "passphrase", passphrase, "again", passphrase)
	s.submit("/volumes/postgres/snapshot", "Take snapshot", "name", "monday")
	s.submit("/snapshots/postgres@monday/send", "Send snapshot")
	awaitItem("/copies")
	s.submit("/remotes/vault/snapshots/postgres@monday/fetch", "Fetch snapshot", "name", "restored")
	awaitItem("/volumes?filter=name=restored")
	for _, page := range [][2]string{{"/", "Remote copy"}, {"/remotes", "monday"}, {"/remotes/vault", "monday"}, {"/volumes/postgres", "Send"}} {
		s.open(page[0])
		s.see("main", page[1])
		s.inspect("copied-" + pictureOf(page[0]))
	}
}
