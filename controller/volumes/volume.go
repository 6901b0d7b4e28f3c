package volumes

import (
	"cmp"
	"time"

	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/controller/refusal"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The settings of a volume's write cache.
const (
	WriteThrough = "through"
	WriteBack    = "back"
)

// Volume describes a volume.
type Volume struct {
	Name           string        `json:"name"`
	SizeBytes      int64         `json:"size_bytes"`
	WWN            string        `json:"wwn" doc:"The NAA identifier that hosts see."`
	WriteCache     string        `json:"write_cache" enum:"through,back"`
	IOPSLimit      int64         `json:"iops_limit" doc:"Commands a second. 0 is no limit."`
	BandwidthLimit int64         `json:"bandwidth_limit" doc:"Bytes a second. 0 is no limit."`
	Source         string        `json:"source,omitempty" doc:"What it was cloned from, as that was then named."`
	Replica        bool          `json:"replica" doc:"Only a remote changes it, and hosts can only read it."`
	WrittenBytes   int64         `json:"written_bytes" doc:"Its blocks that are not zero."`
	LostBytes      int64         `json:"lost_bytes" doc:"What cannot be read. Its snapshots are not counted."`
	UniqueBytes    *int64        `json:"unique_bytes,omitempty" doc:"Stored bytes that only it and its snapshots hold, when last measured."`
	SharedBytes    *int64        `json:"shared_bytes,omitempty" doc:"Stored bytes that other volumes hold too, when last measured."`
	SnapshotBytes  *int64        `json:"snapshot_bytes,omitempty" doc:"The part of unique_bytes that destroying all its snapshots, deleted ones too, would free."`
	Snapshots      int           `json:"snapshot_count"`
	Attachments    []Attachment  `json:"attachments" nullable:"false"`
	Traffic        stats.Traffic `json:"traffic" doc:"Its attached snapshots' too."`
	CreatedAt      time.Time     `json:"created_at"`
	DeletedAt      time.Time     `json:"deleted_at,omitzero"`
	ExpiresAt      time.Time     `json:"expires_at,omitzero" doc:"When a deleted volume is purged, if the array runs until then."`
	HeldUntil      time.Time     `json:"held_until,omitzero" doc:"The purge delay refuses to purge a deleted volume before then."`
}

func (set *Set) describe(v *volume) Volume {
	d := Volume{
		Name: v.Name, SizeBytes: v.Size, WWN: v.WWN.String(), WriteCache: WriteThrough, Source: v.Source, Replica: v.Replica,
		Snapshots: v.snapshots.Len(), Attachments: set.attachments.Of(v.ID),
		CreatedAt: v.Created, DeletedAt: v.Deleted, IOPSLimit: v.Limits.IOPS, BandwidthLimit: v.Limits.Bandwidth,
		Traffic: set.ledger.Volume(v.ID), LostBytes: loss.Within(set.catalog.Engine.Losses().Of(v.Map), v.Size).Bytes,
	}
	if v.WriteBack {
		d.WriteCache = WriteBack
	}
	if !v.Deleted.IsZero() {
		now := set.catalog.Clock.Read()
		d.ExpiresAt, d.HeldUntil = set.expiry(v, now), set.heldUntil(v.deletion(), now)
	}
	if m, err := set.catalog.Engine.Map(v.Map); err == nil { // a purge or restore may be half way
		d.WrittenBytes = m.WrittenBytes()
	}
	set.describeSpace(v, &d)
	return d
}

// List lists volumes by name.
func (set *Set) List(at paging.Cursor) paging.Page[Volume] {
	set.mu.RLock()
	defer set.mu.RUnlock()
	return paging.Of(&set.live, at, set.describe)
}

// Get describes one volume.
func (set *Set) Get(name string) (Volume, error) {
	set.mu.RLock()
	defer set.mu.RUnlock()
	v, err := set.find(name)
	if err != nil {
		return Volume{}, err
	}
	return set.describe(v), nil
}

// Spec holds what can be said about a volume. What is left out stays as it is, or gets its default.
type Spec struct {
	Name       string
	Size       *int64 // rounded up to whole sectors
	WriteCache string
	// A limit of zero is none.
	IOPSLimit, BandwidthLimit *int64
}

func setLimit(limit, wanted *int64, field string, lowest, highest int64) error {
	if wanted == nil {
		return nil
	}
	if *wanted != 0 && (*wanted < lowest || *wanted > highest) {
		return refusal.BadField(field, "the limit is from %d to %d a second, or 0 for none", lowest, highest)
	}
	*limit = *wanted
	return nil
}

// applyTo never shrinks a volume: a filesystem on it would lose its end.
func (s Spec) applyTo(r *volumeRecord) error {
	r.Name = cmp.Or(s.Name, r.Name)
	switch s.WriteCache {
	case "":
	case WriteThrough, WriteBack:
		r.WriteBack = s.WriteCache == WriteBack
	default:
		return refusal.BadField("write_cache", "the write cache is %q or %q", WriteThrough, WriteBack)
	}
	err := cmp.Or(setLimit(&r.Limits.IOPS, s.IOPSLimit, "iops_limit", MinIOPSLimit, MaxIOPSLimit),
		setLimit(&r.Limits.Bandwidth, s.BandwidthLimit, "bandwidth_limit", MinBandwidthLimit, MaxBandwidthLimit))
	if err != nil || s.Size == nil {
		return err
	}
	if *s.Size < MinSize || *s.Size > MaxSize {
		return refusal.BadField("size", "a volume has from %d KiB to %d PiB, not %d bytes", MinSize>>10, MaxSize>>50, *s.Size)
	}
	size := (*s.Size + engine.SectorSize - 1) / engine.SectorSize * engine.SectorSize
	if size < r.Size {
		return refusal.BadField("size", "a volume cannot shrink from %d bytes to %d", r.Size, size)
	}
	r.Size = size
	return nil
}

// Create makes an empty volume or, given a source of the form "volume" or
// "volume@snapshot", a clone. A clone owes its source nothing: either can be deleted first.
func (set *Set) Create(spec Spec, source string) (Volume, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	if err := set.CheckNewVolume(spec.Name); err != nil {
		return Volume{}, err
	}
	r := volumeRecord{WWN: newWWN(), Source: source, Created: set.catalog.Time.Stamp()}
	var err error
	if source != "" {
		r.Map, r.Size, err = set.findSource(source)
	} else if spec.Size == nil {
		err = refusal.BadField("size", "a volume needs a size, or a source to clone")
	}
	inherited := r.Size
	if err := cmp.Or(err, spec.applyTo(&r)); err != nil {
		return Volume{}, err
	}
	r.AlwaysCached = r.WriteBack
	err = set.catalog.Commit(&set.mu, func(t *engine.Txn) {
		if r.ID = set.catalog.NewID(); source == "" {
			r.Map = t.CreateMap(r.owner())
		} else {
			r.Map = t.CloneMap(r.Map, r.owner())
		}
		r.put(t)
	}, func() { set.file(newVolume(r)) })
	if err != nil {
		return Volume{}, err
	}
	if source != "" && r.Size > inherited {
		_ = set.clearBeyond(r.Map, inherited) // the clone exists, and what stays lost in it is listed
	}
	return set.describe(set.byID[r.ID]), nil
}

// Change renames a volume, grows it or sets its write cache or limits, while hosts use it.
func (set *Set) Change(name string, spec Spec) (Volume, error) {
	set.catalog.BeginChange()
	defer set.catalog.EndChange()
	v, err := set.find(name)
	if err != nil {
		return Volume{}, err
	}
	r := v.volumeRecord
	if err = spec.applyTo(&r); err == nil && r.Name != name {
		err = set.checkName(r.Name)
	}
	if err != nil {
		return Volume{}, err
	}
	if r.Size > v.Size && v.Replica {
		return Volume{}, errReplica
	} else if r.Size > v.Size {
		if err := set.clearBeyond(v.Map, v.Size); err != nil {
			return Volume{}, err
		}
	}
	if r.WriteBack != v.WriteBack {
		r.AlwaysCached, r.CacheChanged = false, set.catalog.NewID()
	}
	if v.WriteBack && !r.WriteBack && set.attachments.Has(v.ID) {
		// A host that sees no cache will not flush what it wrote before, so that comes first.
		v.draining.Store(true)
		defer v.draining.Store(false)
		if err := set.flush(v); err != nil {
			return Volume{}, err
		}
	}
	if err := set.rewrite(v, r); err != nil {
		return Volume{}, err
	}
	return set.describe(v), nil
}

func (set *Set) findSource(source string) (contents engine.MapID, size int64, err error) {
	s, err := set.Subject(source)
	if err != nil {
		return 0, 0, err
	}
	if latest := s.volume.lagsBehind(); latest != nil && s.snapshot == nil {
		s = latest.subject()
	}
	return s.Contents(), s.size(), nil
}

func (set *Set) flush(v *volume) error {
	contents, err := set.catalog.Engine.Map(v.Map)
	if err == nil {
		err = contents.Flush()
	}
	return refusal.Explain(err)
}
