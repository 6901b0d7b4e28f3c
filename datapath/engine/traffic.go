package engine

import "github.com/basalt-storage/basalt/datapath/shelf"

// DriveTraffic returns what each member has read and written, by its id.
func (e *Engine) DriveTraffic() map[string]*shelf.Traffic {
	all := map[string]*shelf.Traffic{}
	for _, m := range e.shelf.Members() {
		all[driveID(&m)] = new(e.shelf.Traffic(m.Slot))
	}
	return all
}
