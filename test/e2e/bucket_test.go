package e2e

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/basalt-storage/basalt/test/harness"
)

func (s *scene) addBucket(store harness.S3, secretKey, given string) error {
	address := harness.Object{"endpoint": store.Endpoint, "bucket": store.Bucket, "access_key": store.AccessKey, "secret_key": secretKey}
	return s.Do(s.ctx, http.MethodPost, "/remotes", harness.Object{"name": "vault", "passphrase": given, "s3": address}, nil)
}

// packsIn returns their paths, and their size together. They may be going meanwhile.
func packsIn(store harness.S3) (paths []string, size int64) {
	_ = filepath.WalkDir(filepath.Join(store.Dir, "basalt/layers"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				paths, size = append(paths, path), size+info.Size()
			}
		}
		return nil
	})
	return paths, size
}

func TestABucketOutlivesItsArray(t *testing.T) {
	store, old := harness.ServeS3(t), serve(t)
	old.fails(old.addBucket(store, "wrong", passphrase), "SignatureDoesNotMatch")
	old.fails(old.addBucket(store, store.SecretKey, "short"), "a passphrase has")
	t.Setenv("BASALT_SECRET_KEY", store.SecretKey)
	t.Setenv("BASALT_BUCKET_PASSPHRASE", passphrase)
	old.cliFails(old.on("remote create vault --address "+store.Endpoint+" --bucket absent --access-key "+store.AccessKey), "no bucket")
	old.cli(old.on("remote create vault --address "+store.Endpoint+" --bucket backups --access-key "+store.AccessKey), "/backups")
	send := func(snapshot string) int64 {
		job, err := old.SendNew(old.ctx, "db", snapshot, "vault")
		old.ok(err)
		return job.SentBytes
	}
	db := old.fill("db", old.smallImage(1))
	send("monday")
	db.image = old.smallImage(2)
	old.ok(db.WriteImage(old.ctx, db.image))
	whole := send("tuesday")
	old.ok(db.IO(old.ctx, "write -P 7 1M 64k", "discard 4M 1M"))
	_, err := harness.Run(old.ctx, "qemu-io", "-f", "raw", "-c", "write -P 7 1M 64k", "-c", "write -z 4M 1M", db.image)
	old.ok(err)
	if small := send("wednesday"); small > whole/50 {
		t.Errorf("a small change took %d bytes, and the volume %d", small, whole)
	}
	_, before := packsIn(store)
	old.cli(old.on("remote expire vault db@monday -y"))
	old.ok(harness.Eventually(old.ctx, func() error {
		if _, after := packsIn(store); after > before*6/10 {
			return fmt.Errorf("the bucket has %d bytes, and had %d", after, before)
		}
		return nil
	}))
	old.cli(old.on("remote verify vault"), "done")
	for _, shown := range []string{old.cli(old.on("audit")), old.cli(old.on("remote list --json")), old.Log()} {
		if strings.Contains(shown, store.SecretKey) || strings.Contains(shown, passphrase) {
			t.Errorf("a secret is in:\n%s", shown)
		}
	}
	old.Kill()
	old.ok(os.RemoveAll(old.Dir))

	fresh := serve(t)
	fresh.fails(fresh.addBucket(store, store.SecretKey, "another passphrase"), "not their passphrase")
	fresh.ok(fresh.addBucket(store, store.SecretKey, passphrase))
	if names := fresh.list("/remotes/vault/snapshots", "name"); !slices.Equal(names, []string{"tuesday", "wednesday"}) {
		t.Fatal("the bucket lists", names)
	}
	fresh.cli(fresh.on("remote fetch vault db@wednesday --name db"), "done")
	fresh.verify(fresh.attach("db", db.image))

	packs, _ := packsIn(store)
	spoiled, missing := packs[len(packs)/2], packs[len(packs)/2-1]
	fresh.ok(harness.Spoil(spoiled, 100, 1))
	fresh.cliFails(fresh.on("remote fetch vault db@wednesday --name again"), strings.TrimPrefix(spoiled, store.Dir+"/"))
	fresh.ok(os.Remove(missing))
	fresh.cliFails(fresh.on("remote verify vault"), strings.TrimPrefix(missing, store.Dir+"/")+" cannot be used: it is missing")
	fresh.cli(fresh.on("remote snapshots vault"), "damaged")
	if volumes := fresh.list("/volumes", "name"); len(volumes) != 1 {
		t.Error("the volumes are", volumes)
	}
	fresh.finish()
}
