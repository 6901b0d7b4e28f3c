package account

import (
	"net/url"

	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/site"
)

// UnlockForm needs no session, since the users are among what is locked. Nor does it start one.
func UnlockForm(v *site.Visit) (*form.Form, error) {
	if !v.Locked() {
		return nil, site.ErrNotLocked
	}
	passphrase := &form.Field{Name: "passphrase", Label: "Passphrase or recovery key", Kind: form.SecretKind}
	f := &form.Form{
		Title: "The array is locked", Submit: "Unlock", Back: v.OwnPath("next", "/"), Fields: []*form.Field{passphrase}, Links: waysRoundTheLock(v),
		Lead: "It serves no host, because " + v.Controller.Status().Reason + ".",
	}
	if v.Certificate != nil {
		passphrase.Hint = "Your browser may have warned you of another certificate: the array's own is locked too, so a temporary one stands in. " +
			"Compare its fingerprint with the one on the machine's console before you type."
	}
	f.Run = func() error {
		err := v.Authority.Guess(v.Request.RemoteAddr, func() error { return v.Controller.Unlock(passphrase.Value) })
		switch v.Controller.Status().State {
		case drives.Locked:
			f.Done = "That unlocked some of the drives. The others need a secret of their own."
		case drives.Failed:
			f.Done = "The drives are unlocked, but the array is down for another reason."
		default:
			f.Done = "The array is unlocked."
		}
		return err
	}
	return f, nil
}

// waysRoundTheLock lead to the drives and the log, and to erasing the array.
func waysRoundTheLock(v *site.Visit) (links []site.Link) {
	next := "?next=" + url.QueryEscape("/encryption")
	switch {
	case v.Known:
		return []site.Link{{Text: "Every secret is lost", Path: "/encryption"}}
	case len(v.Authority.Users()) > 0:
		links = append(links, site.Link{Text: "Sign in without unlocking", Path: "/login" + next})
	case v.Authority.Claimable():
		links = append(links, site.Link{Text: "Every secret is lost: claim the machine", Path: "/claim"})
	}
	return append(links, site.Link{Text: "Sign in with a token", Path: "/login/token" + next})
}
