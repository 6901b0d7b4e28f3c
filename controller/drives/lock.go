package drives

import (
	"cmp"
	"fmt"

	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

// engineOptions has the keys that have been given since the start. The caller holds mu.
func (rack *Rack) engineOptions() engine.Options {
	options := rack.owner.EngineOptions()
	options.Keys = rack.keys
	return options
}

// unlockUnattended returns nil unless the array must wait for a person. The caller holds mu.
func (rack *Rack) unlockUnattended(id string, members candidates) *Outage {
	o, tried := &Outage{State: Locked, Reason: "its drives are encrypted, and need a passphrase or the recovery key", Array: id}, error(nil)
	for _, ring := range engine.Locks(members.drives(), rack.keys) {
		if key, err := rack.owner.Unlock(ring); key != nil {
			rack.keys = append(rack.keys, key)
		} else {
			o.rings, tried = append(o.rings, ring), cmp.Or(tried, err)
		}
	}
	if len(o.rings) == 0 {
		return nil
	}
	if len(o.rings) > 1 {
		o.Reason += "; copies of it have been encrypted apart, so unlock each, or take away the drives that do not belong"
	}
	if tried != nil {
		o.Reason += fmt.Sprintf(" (%v)", tried)
	}
	return o
}

// Unlock gives open the rings that the drives wait for, and brings the array up with the key that it returns.
// The key is kept if the array stays down for another reason. A wrong guess costs no look at a drive.
func (rack *Rack) Unlock(open func([]*keyring.Ring) (*keyring.Key, error)) error {
	o := rack.outage.Load()
	if rack.members.Load() != nil || o.State != Locked {
		return refusal.New(refusal.Conflict, "the array is not locked")
	}
	key, err := open(o.rings)
	if err != nil {
		return err
	}
	rack.mu.Lock()
	defer rack.mu.Unlock()
	rack.keys, rack.tried = append(rack.keys, key), ""
	_, err = rack.rescan()
	return err
}
