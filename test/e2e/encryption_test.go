package e2e

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

const (
	passphraseVariable = "BASALT_PASSPHRASE"
	passphrase         = "correct horse, battery staple"
)

var recoveryKeyLine = regexp.MustCompile(`Recovery key: (\S+)`)

// An owner uses an array, and tells a search of everything that it entrusts to it.
type owner struct {
	*scene
	search  *search
	volumes []filled
	cache   *cacheUser
	secrets []string // that may be shown nowhere
}

// newOwner's passphrase, which may be empty, goes to the server and the client alike.
func newOwner(t *testing.T, given string) *owner {
	t.Setenv(passphraseVariable, given)
	o := &owner{scene: serveForCLI(t), search: newSearch(), secrets: []string{passphrase}}
	o.restartAfterStop() // on ports that then stay the same
	return o
}

func (o *owner) restartAfterStop() {
	o.t.Helper()
	o.ok(o.Stop())
	o.restart()
}

// word makes up a name or a secret.
func (o *owner) word(kind string) string {
	word := strings.ToLower(rand.Text() + rand.Text())
	o.search.know(kind, []byte(word))
	return word
}

func (o *owner) secret(kind string) string {
	o.secrets = append(o.secrets, o.word(kind))
	return o.secrets[len(o.secrets)-1]
}

func (o *owner) knownImage(kind string, options realdata.Options) string {
	path := o.image(2<<20, options)
	content, err := os.ReadFile(path)
	o.ok(err)
	o.search.knowBlocks(kind, content)
	return path
}

// use leaves some things in checkpoints and some only in the journal, and ends with kill -9.
func (o *owner) use() {
	volume := o.word("a volume's name")
	files := o.fill(volume, o.knownImage("real files", realdata.Options{Seed: 1}))
	o.do("POST /volumes/"+volume+"/snapshots", harness.Object{"name": o.word("a snapshot's name")})
	files.image = o.knownImage("noise", realdata.Options{Seed: 2, Incompressible: 1})
	o.ok(files.WriteImage(o.ctx, files.image))
	o.fill("doomed", o.knownImage("a doomed volume", realdata.Options{Seed: 3, Incompressible: 1}))
	o.do("POST /hosts", harness.Object{
		"name": o.word("a host's name"), "iqns": []string{"iqn.2026-01.test:" + o.word("an IQN")},
		"chap": harness.Object{"user": "u", "secret": o.secret("a CHAP secret")},
	})
	o.cache = o.newCache(o.word("a cache's name"), true)
	c := o.cache.connect()
	defer c.Close()
	for size := 1; size <= 4096; size *= 4 {
		key, value := o.word("a cache's key"), strings.Repeat(o.word("a cache's value"), size)
		o.ok(c.Set(&memcache.Item{Key: key, Value: []byte(value)}))
		o.cache.values[key] = value
	}
	o.restartAfterStop()

	o.do("POST /users", harness.Object{"name": o.word("a user's name"), "password": passphrase, "role": "read_only"})
	latest := o.image(1<<20, realdata.Options{Seed: 4, Incompressible: 1})
	content, err := os.ReadFile(latest)
	o.ok(err)
	o.search.know("the last writes", content) // whose fingerprints need not have been stored yet
	o.volumes = []filled{files, o.fill("latest", latest)}
	o.Kill()
}

func (o *owner) verifyAll() {
	o.t.Helper()
	o.verify(o.volumes...)
	o.cache.check(false)
}

func (o *owner) wantNothingFound() {
	o.t.Helper()
	for _, secret := range o.secrets {
		o.search.know("a secret", []byte(secret))
	}
	if found := o.found(o.search); len(found) > 0 {
		o.t.Fatalf("the drives give away %q", found)
	}
}

func (o *owner) keepRecoveryKey(printed string) string {
	o.t.Helper()
	found := recoveryKeyLine.FindAllStringSubmatch(printed, -1)
	if len(found) != 1 || !strings.Contains(printed, "never shown again") {
		o.t.Fatalf("want one recovery key, with a warning:\n%s", printed)
	}
	o.secrets = append(o.secrets, found[0][1])
	return found[0][1]
}

func (s *scene) fileWith(text string) string {
	path := filepath.Join(s.t.TempDir(), "file")
	s.ok(os.WriteFile(path, harness.AsSaved(text)["UTF-16"], 0o600))
	return path
}

// wantNoSecretShown looks in all that the server has written but its drives, and in all that it hands out.
func (o *owner) wantNoSecretShown() {
	o.t.Helper()
	bundle := filepath.Join(o.t.TempDir(), "bundle.zip")
	o.cli("array support-bundle " + bundle)
	archive, err := zip.OpenReader(bundle)
	o.ok(err)
	defer archive.Close()
	shown := o.cli("audit --json", "unlock-array") + o.cli("event list --json") + o.cli("log")
	for _, tree := range []fs.FS{archive, os.DirFS(o.Dir)} {
		o.ok(fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() || strings.HasSuffix(path, ".img") {
				return err
			}
			text, err := fs.ReadFile(tree, path)
			shown += string(text)
			return err
		}))
	}
	for _, secret := range o.secrets {
		if strings.Contains(shown, secret) {
			o.t.Errorf("%q has been shown", secret)
		}
	}
}

// driveState changes with any write, even of the same bytes.
func (s *scene) driveState() string {
	state := harness.LastWritten(s.t, s.drivePaths()...)
	var sum uint32
	s.readDrives(func(offset int64, data []byte) {
		for block := range slices.Chunk(data, realdata.BlockSize) { // a filesystem may come to call zeros a hole, or the reverse
			if len(bytes.Trim(block, "\x00")) > 0 {
				sum = crc32.Update(sum+uint32(offset), crc32.IEEETable, block)
			}
			offset += realdata.BlockSize
		}
	})
	return fmt.Sprint(state, sum)
}

func TestAnEncryptedArraysDrivesGiveNothingAway(t *testing.T) {
	o := newOwner(t, passphrase)
	if !strings.Contains(o.Log(), "key add recovery") || recoveryKeyLine.MatchString(o.Log()) {
		t.Error("the greeting should have no recovery key, and say how to get one")
	}
	recoveryKey := o.keepRecoveryKey(o.cli("key add recovery"))
	o.use()
	o.wantNothingFound()

	o.removeDrives(1, 4)
	before := o.driveState()
	t.Setenv(passphraseVariable, "")
	o.fails(o.Check(o.ctx), passphraseVariable)
	t.Setenv(passphraseVariable, o.secret("a wrong passphrase"))
	o.restart()
	o.cli("array", "locked", "does not unlock it")
	o.cliFails("array unlock", "neither a passphrase nor a recovery key")
	o.cliFails("volume create new --size 1G", "locked")
	o.cliFails("array format", "name its drives")
	o.ok(o.Stop())
	if o.driveState() != before || !strings.Contains(o.Log(), "array unlock --dir") {
		t.Fatal("a locked array should write nothing, and say what to type")
	}

	o.restart()
	token := filepath.Join(o.Dir, "token")
	o.ok(os.Rename(token, token+".away"))
	o.cli("array unlock --passphrase-file "+o.fileWith(strings.ToLower(recoveryKey)), "unlocked")
	o.ok(os.Rename(token+".away", token))
	o.verifyAll()
	o.await("healthy")
	o.wantNoSecretShown()
	t.Setenv(passphraseVariable, passphrase)
	o.finish()
	o.wantNothingFound()
}

func TestAnArrayThatIsEncryptedLaterGivesNothingAway(t *testing.T) {
	o := newOwner(t, "")
	o.use()
	if found, known := o.found(o.search), o.search.known(); !slices.Equal(found, known) {
		t.Fatalf("on a plain array the search finds only %q of %q", found, known)
	}

	t.Setenv(passphraseVariable, passphrase)
	o.restart()
	if !strings.Contains(o.Log(), "array encrypt") || strings.Contains(o.cli("array"), "Encryption") {
		t.Fatal("a passphrase should leave a plain array plain, with a warning")
	}
	o.purge("doomed")
	o.encryptUnderLoadAndKill()

	t.Setenv(passphraseVariable, "")
	o.restart()
	o.cli("array unlock --passphrase-file "+o.fileWith(passphrase), "unlocked")
	t.Logf("after the kill:\n%s", o.cli("array"))
	o.do("PATCH /settings", harness.Object{"rebuild_share_percent": 100})
	o.volumes = append(o.volumes, o.fill("resumed", o.knownImage("writes after the kill", realdata.Options{Seed: 7, Incompressible: 1})))
	o.ok(harness.Eventually(o.ctx, func() error {
		if o.encryptionProgress() < 1 || slices.Contains(o.list("/jobs", "state"), "running") {
			return errors.New("the encryption goes on")
		}
		return nil
	}))
	o.verifyAll()
	o.wantNoSecretShown()
	o.Kill()
	o.wantNothingFound()
	t.Setenv(passphraseVariable, passphrase)
	o.ok(o.Check(o.ctx))
}

func (s *scene) encryptionProgress() float64 {
	s.t.Helper()
	array := struct {
		Progress float64 `json:"encryption_progress"`
	}{1}
	s.ok(s.Do(s.ctx, http.MethodGet, "/array", nil, &array))
	return array.Progress
}

// encryptUnderLoadAndKill keeps a host busy, so that the job rests for most of the time, and the kill finds it under way.
func (o *owner) encryptUnderLoadAndKill() {
	o.do("PATCH /settings", harness.Object{"rebuild_share_percent": 10})
	busy := o.fill("busy", o.knownImage("writes in flight", realdata.Options{Seed: 5, Incompressible: 1}))
	during := filled{o.provision("during", 2<<20), o.knownImage("writes during the job", realdata.Options{Seed: 6, Incompressible: 1})}
	ctx, stop := context.WithCancel(o.ctx)
	var host sync.WaitGroup
	defer host.Wait()
	defer stop()
	host.Go(func() {
		for ctx.Err() == nil {
			_ = busy.WriteImage(ctx, busy.image) // the kill fails one, and they all write the same
		}
	})
	o.keepRecoveryKey(o.cli("array encrypt --yes --no-wait"))
	o.ok(during.WriteImage(o.ctx, during.image))
	for o.encryptionProgress() < 0.05 {
		o.verify(during)
	}
	o.Kill()
	o.volumes = append(o.volumes, busy, during)
}

func TestKeysChangeAndAnArrayIsErasedFromTheCommandLine(t *testing.T) {
	o := newOwner(t, passphrase)
	o.cli("volume create db --size 1G")
	o.cliFails("key remove 1 -y", "last passphrase")
	o.cliFails("key add tpm", "no TPM")
	o.cli("key change 1 --new-passphrase-file " + o.fileWith("a second passphrase"))
	o.restartAfterStop()
	o.cli("array", "locked")
	t.Setenv(passphraseVariable, "a second passphrase")
	o.cli("array unlock", "healthy")
	o.cliFails("array unlock", "not locked")

	erase := func() {
		t.Helper()
		hint, _ := o.basalt("array", "erase", "--yes")
		_, command, _ := strings.Cut(hint, "run: basalt ")
		o.cliFails("array erase 0123 --yes", "nothing was erased")
		o.cli(command+" --yes", "6 drives are blank")
		o.ok(harness.Eventually(o.ctx, func() error { // the server starts afresh
			if array, err := o.Array(o.ctx); array.State != "unconfigured" {
				return fmt.Errorf("the array is %s: %w", array.State, err)
			}
			return nil
		}))
	}
	erase()
	o.restartAfterStop()
	o.keepRecoveryKey(o.cli("array format", "healthy")) // with the server's passphrase
	o.cli("volume list", "No volumes")

	t.Setenv(passphraseVariable, "")
	o.restartAfterStop()
	erase() // while it is locked
	o.keepRecoveryKey(o.cli("array format --encrypt --passphrase-file "+o.fileWith(passphrase), "Encryption"))
	o.ok(o.Stop())
	o.cli("check --dir "+o.Dir+" --passphrase-file "+o.fileWith(passphrase), "0 lost")
}

func TestABadPassphraseMakesNoArray(t *testing.T) {
	s, dir := newScene(t), filepath.Join(t.TempDir(), "new")
	t.Setenv(passphraseVariable, "short")
	_, err := s.basalt(slices.Concat([]string{"serve", "--dir", dir}, small, anyPorts)...)
	s.fails(err, "from 8 to 256")
	if _, err := os.Stat(dir); err == nil {
		t.Error("the directory was made")
	}
}

// The kernel gives a process's files in /proc to root once it may not dump core. That shows in their group even
// when the test is root, if the server runs in another.
func TestAProcessWithKeysCannotDumpCore(t *testing.T) {
	o := newOwner(t, "")
	if os.Getegid() == 0 {
		o.Group = 65534
	}
	environment := func() string { return fmt.Sprintf("/proc/%d/environ", o.PID()) }
	canDump := func() bool {
		info, err := os.Stat(environment())
		o.ok(err)
		return info.Sys().(*syscall.Stat_t).Gid != 0
	}
	if o.restartAfterStop(); !canDump() {
		t.Fatal("a plain array cannot be debugged")
	}
	if o.do("POST /array/encrypt", harness.Object{"passphrase": passphrase}); canDump() {
		t.Error("it can dump core once it has made keys")
	}
	t.Setenv(passphraseVariable, passphrase)
	if o.restartAfterStop(); canDump() {
		t.Error("it can dump core after it was started with a passphrase")
	}
	if seen, _ := os.ReadFile(environment()); bytes.Contains(seen, []byte(passphrase)) { // only root can look
		t.Error("the passphrase is still in its environment")
	}
}
