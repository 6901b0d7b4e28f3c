package web_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/basalt-storage/basalt/appliance/node"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/test/harness"
)

const firstPassphrase, secondPassphrase = "sesame and barley", "sesame and lentils"

// A vault is a node as the firmware starts it, which comes back at the same address.
type vault struct {
	*browser
	config node.Config
	node   *node.Node
	drives []string
}

func newVault(t *testing.T) *vault {
	v := &vault{}
	for n := range 4 {
		v.drives = append(v.drives, blankDrive(t, filepath.Join(t.TempDir(), fmt.Sprint("nvme", n, "n1")), engine.MinDriveSize)) // since encrypting rewrites all of it
	}
	v.config = node.Config{Memory: 256 << 20, HTTP: "127.0.0.1:0", ISCSI: "127.0.0.1:0", NVMe: "127.0.0.1:0", TLS: true, ClaimCode: claimCode}
	v.start(t, v.drives)
	t.Cleanup(func() { _ = v.node.Close() })
	v.config.HTTP = v.node.HTTPAddr().String()
	v.browser = newBrowser(t, "https://"+v.config.HTTP)
	v.open("/")
	v.fill("code", claimCode, "name", "ops", "password", password, "again", password)
	v.enter()
	return v
}

func (v *vault) start(t *testing.T, drives []string) {
	v.config.Drives = func() ([]string, error) { return slices.Clone(drives), nil }
	n, err := node.Start(v.config)
	must(t, err)
	v.node = n
}

func (v *vault) restart(drives []string) {
	run(v.browser, chromedp.Navigate("about:blank"))
	v.ok(v.node.Close())
	v.start(v.t, drives)
}

func (v *vault) unlock(secret string) {
	v.t.Helper()
	v.fill("passphrase", secret)
	v.enter()
	v.see("main", "The array is unlocked")
	v.fill("user", "ops", "password", password)
	v.enter()
}

func (v *vault) refuses(secret string) {
	v.t.Helper()
	v.fill("passphrase", secret)
	if status := v.enter(); status != http.StatusUnprocessableEntity {
		v.t.Fatalf("%q gives %d", secret, status)
	}
}

// goBackTo presses the Back button. A page that is restored from memory has no load to wait for.
func (b *browser) goBackTo(title string) {
	b.t.Helper()
	run(b, chromedp.Evaluate[bool]("setTimeout(() => history.back()), true"))
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	b.ok(harness.Eventually(ctx, func() error {
		got, err := chromedp.Run(ctx, chromedp.Evaluate[string](`document.readyState + " " + document.title`))
		if !strings.HasPrefix(got, "complete "+title) {
			return errors.Join(err, fmt.Errorf("the page is %q", got))
		}
		return nil
	}))
}

func TestAnEncryptedArrayIsSetUpUnlockedAndGivenANewPassphrase(t *testing.T) {
	v := newVault(t)
	v.choose("Encrypt the drives")
	v.fill("passphrase", firstPassphrase, "again", firstPassphrase)
	v.choose(v.drives[3])
	v.see("#forecast", "on 3 drives")
	v.choose(v.drives[3])
	v.see("#forecast", "on 4 drives")
	if asked := run(v.browser, chromedp.Evaluate[string](`performance.getEntriesByType("resource").map((r) => r.name).join()`)); strings.Contains(asked, "sesame") {
		t.Errorf("the passphrase is in a URL: %s", asked)
	}
	v.inspect("setup-encrypted")
	v.follow("Format")
	unsaved := v.text("pre")
	v.inspect("recovery-key")

	v.load(chromedp.Reload())
	v.see("h1", "shown only once")
	v.inspect("recovery-key-reloaded")
	v.follow("Make a new one")
	v.fill("current_passphrase", firstPassphrase)
	v.follow("Add key")
	saved := v.text("pre")
	v.choose("Continue") // leads nowhere yet
	v.choose("I have saved the recovery key")
	v.follow("Continue")
	v.see("#keys", "Recovery key")
	v.inspect("encryption")
	v.goBackTo("A recovery key is shown only once")
	v.open("/keys/2/remove")
	v.fill("current_passphrase", saved)
	v.inspect("remove-key")
	v.follow("Remove key")
	v.recoverAndChangePassphrase(unsaved, saved)
}

func (v *vault) recoverAndChangePassphrase(unsaved, saved string) {
	v.restart(v.drives)
	v.open("/encryption")
	v.see("main", "another certificate")
	v.inspect("unlock")
	v.follow("Every secret is lost: claim the machine")
	v.inspect("claim-locked")
	v.open("/encryption")
	v.refuses(unsaved)
	v.unlock(saved)
	v.see("#sealed", "Encrypted")
	v.follow("Change")
	v.fill("current_passphrase", firstPassphrase, "passphrase", secondPassphrase, "again", secondPassphrase)
	v.inspect("change-passphrase")
	v.follow("Change passphrase", "Add a key")
	v.inspect("add-key")

	v.restart(v.drives)
	v.open("/")
	v.refuses(firstPassphrase)
	v.unlock(secondPassphrase)
	v.see("h1", "Dashboard")
	v.inspect("dashboard-encrypted")
}

func TestAPlainArrayIsEncryptedAndErased(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for every drive to be rewritten")
	}
	v := newVault(t)
	v.choose("Keep whatever is deleted for 24 hours")
	v.follow("Format", "Not encrypted")
	v.inspect("encryption-plain")
	v.follow("Encrypt the array")
	v.fill("passphrase", firstPassphrase, "again", firstPassphrase)
	v.inspect("encrypt")
	v.follow("Encrypt")
	v.choose("I have saved the recovery key")
	v.follow("Continue")
	v.inspect("encrypting")
	v.see("#encryption", "Erase the array")

	v.restart(v.drives[:3])
	v.open("/claim")
	v.fill("code", claimCode, "name", "ops", "password", password, "again", password)
	v.enter()
	v.see("#health", "Locked")
	v.inspect("unlock-signed-in")
	v.follow("Drives")
	v.inspect("drives-locked")
	v.follow("Encryption")
	v.inspect("encryption-locked")
	v.follow("Unlock")
	v.fill("passphrase", firstPassphrase)
	v.enter()

	v.open("/encryption/erase")
	v.fill("id", "another")
	v.choose("Erase for good")
	v.see("#id-about", "nothing was erased")
	v.inspect("erase")
	v.fill("id", v.node.Status().ID)
	v.choose("Erase for good")
	v.see("#unerased", "nvme3n1")
	<-v.node.Outdated()
	v.ok(v.node.Close())
	v.inspect("erased")
	v.start(t, v.drives[:3])
	v.follow("Continue")
	v.see("h1", "Claim this array")
	v.forgive("net::ERR_") // the last page's pictures may have been too late
}
