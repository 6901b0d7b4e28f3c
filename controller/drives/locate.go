package drives

import (
	"slices"
	"time"

	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
)

// lightTimeout is how long a request waits for an enclosure, which may hang as a drive may.
const lightTimeout = 10 * time.Second

// Get finds any drive that is listed, as [Members.Get] does a member.
func (rack *Rack) Get(name string) (Drive, error) {
	d, _, err := rack.among(name)
	return d, err
}

func (rack *Rack) among(name string) (Drive, []Drive, error) {
	page, err := rack.List(paging.Cursor{})
	if err != nil {
		return Drive{}, nil, err
	}
	d, _, err := pick(page.Items, name)
	return d, page.Items, err
}

// Locate turns the light of a drive's slot on or off. For a missing member that is the slot in which it
// was last seen, unless another drive is there now: whoever follows the light would pull that one out.
func (rack *Rack) Locate(name string, on bool) (Drive, error) {
	d, all, err := rack.among(name)
	if err != nil {
		return Drive{}, err
	}
	if d.Slot == "" || rack.config.SetLight == nil {
		return Drive{}, refusal.New(refusal.Conflict, "the kernel does not say which slot %s is in, so it has no light: go by its serial number", d.Title())
	}
	if i := slices.IndexFunc(all, func(other Drive) bool { return other.Slot == d.Slot && !other.isMissing() }); on && d.isMissing() && i >= 0 {
		return Drive{}, refusal.New(refusal.Conflict, "drive %s was in slot %s, which now holds %s", d.Name, d.Slot, all[i].Name)
	}
	if err := rack.setLight(d.Slot, on); err != nil {
		return Drive{}, err
	}
	d.Locate = &on
	return d, nil
}

func (rack *Rack) setLight(slot string, on bool) error {
	timeout := time.After(lightTimeout)
	errHung := refusal.New(refusal.Unavailable, "the enclosure does not answer")
	select {
	case rack.lighting <- struct{}{}:
	case <-timeout:
		return errHung
	}
	done := make(chan error, 1)
	go func() {
		defer func() { <-rack.lighting }()
		err := rack.config.SetLight(slot, on)
		if err == nil {
			rack.reports.noteLight(slot, on)
		}
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return refusal.New(refusal.Conflict, "the light of slot %s cannot be set: %v", slot, err)
		}
		return nil
	case <-timeout:
		return errHung
	}
}

// A switching is a change that we have made to a light. It stands until a drive in that slot answers
// a later question, since the kernel changes lights too.
type switching struct {
	on    bool
	after uint64 // the number of the last question before it
}

func (c *reportCache) noteLight(slot string, on bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.switched == nil {
		c.switched = map[string]switching{}
	}
	c.switched[slot] = switching{on, c.questions}
}

// light brings what a drive has reported of its slot's light up to date.
func (c *reportCache) light(report SelfReport) *bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s, ok := c.switched[report.Slot]; ok {
		return &s.on
	}
	return report.Locate
}
