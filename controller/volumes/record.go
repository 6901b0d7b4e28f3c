package volumes

import (
	"crypto/rand"
	"encoding/hex"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/front/reserve"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/datapath/engine"
)

const volumeRecords catalog.Records[volumeRecord] = "volume"

type volumeRecord struct {
	ID        catalog.ID   `json:"id"`
	Name      string       `json:"name"`
	Size      int64        `json:"size"`
	WWN       wwn          `json:"wwn"`
	Map       engine.MapID `json:"map"`
	WriteBack bool         `json:"write_back,omitempty"`
	Limits    block.Limits `json:"limits,omitzero"`
	Source    string       `json:"source,omitempty"`
	Created   time.Time    `json:"created"`
	Deleted   time.Time    `json:"deleted,omitzero"`
	// DeletedAge is the array's age at the deletion, from which the time until its purge counts.
	DeletedAge clock.Age `json:"deleted_age,omitempty"`
	// DeletedDelay is the purge delay that it was promised.
	DeletedDelay time.Duration `json:"deleted_delay,omitempty"`

	// AlwaysCached says that it has been write-back since it was made. Otherwise CacheChanged is
	// the change that last set WriteBack, if that is known.
	AlwaysCached bool       `json:"always_cached,omitempty"`
	CacheChanged catalog.ID `json:"cache_changed,omitempty"`

	// Family is shared with its copies on other arrays, once there are any.
	Family  catalog.UID `json:"family,omitzero"`
	Replica bool        `json:"replica,omitempty"`
	// Received is the latest snapshot that a remote has sent. Stale says that the replica was attached then, and does not hold it yet.
	Received catalog.ID `json:"received,omitempty"`
	Stale    bool       `json:"stale,omitempty"`
	// Shown is the snapshot that has a replica's contents.
	Shown catalog.ID `json:"shown,omitempty"`
}

// cacheSince is block.Info's CacheSince.
func (r volumeRecord) cacheSince() uint64 {
	if r.AlwaysCached {
		return 0
	}
	return uint64(max(r.CacheChanged, 1))
}

func (r volumeRecord) owner() engine.Owner { return engine.Owner(r.ID) }

func (r volumeRecord) put(t *engine.Txn) { volumeRecords.Put(t, r.ID.Key(), r) }

type volume struct {
	volumeRecord
	justDeleted bool                    // nothing else has been deleted under its name since
	snapshots   paging.Index[*snapshot] // by id, which is oldest first
	named       map[string]*snapshot    // the same, by name

	deletedSnapshots paging.Index[*snapshot] // by id

	// The rest is for hosts' commands, which hold no lock.
	info        atomic.Pointer[block.Info]
	limiter     block.Limiter
	unflushed   unflushed
	reservation atomic.Pointer[reserve.State]
	// draining makes writes durable while hosts are still told of a cache.
	draining atomic.Bool
}

func newVolume(r volumeRecord) *volume {
	v := &volume{named: map[string]*snapshot{}, unflushed: unflushed{volume: r.ID}}
	v.follow(r)
	v.reservation.Store(&reserve.State{})
	return v
}

// follow takes a new record, and shows it to hosts.
func (v *volume) follow(r volumeRecord) {
	v.volumeRecord = r
	v.limiter.Set(r.Limits)
	v.info.Store(&block.Info{Name: r.Name, Size: r.Size, WWN: r.WWN, WriteBack: r.WriteBack, CacheSince: r.cacheSince()})
}

// A wwn is a NAA 6 identifier.
type wwn [16]byte

// newWWN puts 100 random bits after a locally administered company id. Numbering volumes under
// the array's id would not do: two copies of one array's drives would go on to repeat each other.
func newWWN() wwn {
	w := wwn{0x60, 0x2b, 0xa5, 0xa0}
	_, _ = rand.Read(w[3:]) // never fails
	w[3] = 0xa0 | w[3]&0x0f
	return w
}

func (w wwn) String() string { return hex.EncodeToString(w[:]) }

func (w wwn) MarshalText() ([]byte, error) { return []byte(w.String()), nil }

func (w *wwn) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(w)) {
		return hex.ErrLength
	}
	_, err := hex.Decode(w[:], text)
	return err
}
