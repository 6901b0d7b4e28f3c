// Package drives finds the machine's drives, opens the array that they hold, and looks after its members.
//
// It never guesses, and writes to no drive that may hold something else without the owner's consent. It
// knows nothing of what the array stores: whoever configures a [Rack] loads that. To read the package,
// start here, then assemble.go for how drives become an array, and candidate.go for how each is judged.
package drives

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/alert"
	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/jobs"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/keyring"
)

const (
	// DefaultParity is for a format that says nothing else.
	DefaultParity = 2
	// retryInterval is how often an array that has stopped tries its failed drives again.
	retryInterval = 30 * time.Second
)

// Config says where the drives are and what may be done with them.
type Config struct {
	// Candidates lists the paths at which there may be drives. It is asked again and again.
	Candidates func() ([]string, error)
	// Adopt makes a further path a candidate, for good, before anything is written there.
	// If it is nil, only candidates can be used.
	Adopt func(path string) error
	// Forget is called before the array is erased, so that the next start does not insist on it. It may be nil.
	Forget func() error
	// OpenDrive is drive.Open if it is nil.
	OpenDrive func(path string) (drive.Drive, error)
	// Describe asks the drive at a path about itself. It may be nil. It is called in the
	// background, for several drives at once, and may take as long as a hung drive does.
	Describe func(path string) SelfReport
	// SetLight turns the light of a slot, as Describe names it, on or off. It may be nil, and may hang.
	SetLight func(slot string, on bool) error
	// Array is the id of the only array to open. If it is empty, that is the one with most drives.
	Array string
	// Parity is for a format that does not give its own. It may be zero.
	Parity int
}

// An Owner is what a Rack needs of the controller.
type Owner struct {
	Time clock.Source
	Log  *slog.Logger
	Jobs *jobs.Runner
	// EngineOptions is asked at each attempt, since a firmware's trial may end between two.
	EngineOptions func() engine.Options
	// Unlock opens a ring with nobody's help, if it can. Its error says what it tried.
	Unlock func(*keyring.Ring) (*keyring.Key, error)
	// Load reads what an engine stores, with LoadMembers among the rest. An error keeps the array
	// down. Otherwise start follows, and may put it to use.
	Load func(*engine.Engine) (members *Members, start func(), err error)
	// HoldersIn lists the objects of a catalog that no array has loaded.
	HoldersIn func(catalog.Scanner) ([]loss.Holder, error)
}

// A Rack is every drive that the machine has, members or not. It lasts as long as the process.
type Rack struct {
	config  Config
	owner   Owner
	reports reportCache
	// lighting is full while a light is being set.
	lighting chan struct{}
	// outdate closes outdated, once.
	outdated chan struct{}
	outdate  func()

	members     atomic.Pointer[Members]
	outage      atomic.Pointer[Outage]        // why there are no members
	strayAlerts atomic.Pointer[[]alert.Alert] // as of the last survey
	waivedUntil atomic.Int64                  // an uptime: see Waive

	// LookAgain alone uses these.
	retryAt time.Duration // an uptime
	paths   []string      // the candidates, as last seen

	mu    sync.Mutex // guards what follows, and is held for slow work on drives
	open  *openDrives
	tried string // the members with which the last attempt to use them failed
	// openedFrom has the paths of the drives that the array was opened from.
	openedFrom []string
	keys       []*keyring.Key
}

// NewRack looks at no drive until Start.
func NewRack(config Config, owner Owner) *Rack {
	if config.OpenDrive == nil {
		config.OpenDrive = drive.Open
	}
	config.Parity = cmp.Or(config.Parity, DefaultParity)
	rack := &Rack{config: config, owner: owner, open: &openDrives{config: config, log: owner.Log}, outdated: make(chan struct{})}
	rack.lighting = make(chan struct{}, 1)
	rack.outdate = sync.OnceFunc(func() { close(rack.outdated) })
	return rack
}

// Start opens the array if it can. It fails only if it cannot look, or if another process holds one of the drives.
func (rack *Rack) Start() error {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	found, err := rack.open.surveyAlone()
	if err != nil {
		return errors.Join(err, rack.open.releaseAll())
	}
	rack.assemble(found)
	return nil
}

// BetweenScans runs work while no drive is being looked at, and no array is being opened.
func (rack *Rack) BetweenScans(work func()) {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	work()
}

// Close has the array stopped, and then lets go of the drives.
func (rack *Rack) Close(stopArray func() error) error {
	rack.mu.Lock()
	defer rack.mu.Unlock()
	err := stopArray()
	return errors.Join(err, rack.open.releaseAll())
}

// Outdated is closed if the array came up read-only from stale drives, and later ones have
// appeared since, or if it has been erased. The rack must then be closed, and another started.
func (rack *Rack) Outdated() <-chan struct{} { return rack.outdated }

func (rack *Rack) isOutdated() bool {
	select {
	case <-rack.outdated:
		return true
	default:
		return false
	}
}

// Outage says why there is no array. It means nothing once there is one.
func (rack *Rack) Outage() *Outage { return rack.outage.Load() }

func (rack *Rack) array() (*Members, error) {
	if ms := rack.members.Load(); ms != nil {
		return ms, nil
	}
	return nil, rack.Outage().Refusal()
}

// LookAgain is a chore. It opens the array once enough drives have come, and takes back members that return.
func (rack *Rack) LookAgain() error {
	ms := rack.members.Load()
	if rack.isOutdated() || ms != nil && !ms.catalog.Engine.LacksDrives() && !rack.straysMayHaveChanged() {
		return nil
	}
	rack.mu.Lock()
	defer rack.mu.Unlock()
	if now := rack.owner.Time.Uptime(); now >= rack.retryAt {
		rack.retryAt, rack.tried = now+retryInterval, "" // what kept the array down, or a drive out, may have passed
		if ms != nil && slices.Contains([]engine.State{engine.Failed, engine.ReadOnly}, ms.catalog.Engine.Status().State) {
			rack.retryFailed(ms)
		}
	}
	_, err := rack.rescan()
	return err
}

// straysMayHaveChanged spares other people's drives a look in every round, which locks them for a moment.
func (rack *Rack) straysMayHaveChanged() bool {
	before := rack.paths
	rack.paths, _ = rack.config.Candidates() // the look itself reports an error
	return !slices.Equal(rack.paths, before) || len(rack.strays()) > 0 && rack.owner.Time.Uptime() >= rack.retryAt
}
