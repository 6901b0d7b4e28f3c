package schedules

import (
	"cmp"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/copying"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// Remotes is what schedules need of them. They do the sending themselves: see Standing.
type Remotes interface {
	IDOf(name string) (catalog.ID, error)
	NameOf(catalog.ID) string
}

// UseRemotes completes Load.
func (set *Set) UseRemotes(remotes Remotes) { set.remotes = remotes }

// Standing lists the schedules that send.
func (set *Set) Standing() (all []copying.Standing) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	for _, s := range set.named.Scan {
		if s.Remote != 0 {
			all = append(all, copying.Standing{Schedule: s.ID, Remote: s.Remote, Name: s.Name, Volumes: s.Volumes, Every: s.Every, Keep: s.KeepRemote, Paused: s.Paused})
		}
	}
	return all
}

// direct applies what a spec says of the remote, after all else.
func (set *Set) direct(r *record, spec Spec) (err error) {
	if spec.Remote != nil {
		if r.Remote = 0; *spec.Remote != "" {
			r.Remote, err = set.remotes.IDOf(*spec.Remote)
		}
	}
	r.KeepRemote = *cmp.Or(spec.KeepRemote, new(cmp.Or(r.KeepRemote, r.Keep)))
	switch {
	case err != nil:
		return refusal.BadField("remote", "%v", err)
	case r.Remote == 0 && spec.KeepRemote != nil:
		return refusal.BadField("keep_remote", "the schedule sends to no remote")
	case r.Remote == 0:
		r.KeepRemote = 0
	case r.KeepRemote < 1 || r.KeepRemote > copying.MaxKeep:
		return refusal.BadField("keep_remote", "have the remote keep from 1 to %d snapshots", copying.MaxKeep)
	case len(r.Volumes) > copying.MaxGroup:
		return refusal.BadField("volumes", "a schedule that sends has at most %d volumes", copying.MaxGroup)
	}
	return nil
}
