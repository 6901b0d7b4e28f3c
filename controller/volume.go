package controller

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/basalt-storage/basalt/controller/block"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/loss"
	"github.com/basalt-storage/basalt/controller/reserve"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// The settings of a volume's write cache.
const (
	WriteThrough = "through"
	WriteBack    = "back"
)

// Volume describes a volume.
type Volume struct {
	Name           string       `json:"name"`
	SizeBytes      int64        `json:"size_bytes"`
	WWN            string       `json:"wwn" doc:"The NAA identifier that hosts see."`
	WriteCache     string       `json:"write_cache" enum:"through,back"`
	IOPSLimit      int64        `json:"iops_limit" doc:"Commands a second. 0 is no limit."`
	BandwidthLimit int64        `json:"bandwidth_limit" doc:"Bytes a second. 0 is no limit."`
	Source         string       `json:"source,omitempty" doc:"What it was cloned from, as that was then named."`
	WrittenBytes   int64        `json:"written_bytes" doc:"Its blocks that are not zero."`
	LostBytes      int64        `json:"lost_bytes" doc:"What cannot be read. Its snapshots are not counted."`
	UniqueBytes    *int64       `json:"unique_bytes,omitempty" doc:"Stored bytes that only it and its snapshots hold, as of the last collection."`
	SharedBytes    *int64       `json:"shared_bytes,omitempty" doc:"Stored bytes that other volumes hold too, as of the last collection."`
	Snapshots      int          `json:"snapshot_count"`
	Attachments    []Attachment `json:"attachments" nullable:"false"`
	Traffic        Traffic      `json:"traffic" doc:"Its attached snapshots' too."`
	CreatedAt      time.Time    `json:"created_at"`
	DeletedAt      time.Time    `json:"deleted_at,omitzero"`
	ExpiresAt      time.Time    `json:"expires_at,omitzero" doc:"When a deleted volume is purged, if the array runs until then."`
}

const volumeRecords Records[volumeRecord] = "volume"

type volumeRecord struct {
	ID        id           `json:"id"`
	Name      string       `json:"name"`
	Size      int64        `json:"size"`
	WWN       wwn          `json:"wwn"`
	Map       engine.MapID `json:"map"`
	WriteBack bool         `json:"write_back,omitempty"`
	Limits    block.Limits `json:"limits,omitzero"`
	Source    string       `json:"source,omitempty"`
	Created   time.Time    `json:"created"`
	Deleted   time.Time    `json:"deleted,omitzero"`
	// DeletedAge is the array's age at the deletion, from which the time in the bin counts.
	DeletedAge clock.Age `json:"deleted_age,omitempty"`

	// AlwaysCached says that it has been write-back since it was made. Otherwise CacheChanged is
	// the change that last set WriteBack, if that is known.
	AlwaysCached bool `json:"always_cached,omitempty"`
	CacheChanged id   `json:"cache_changed,omitempty"`
}

// cacheSince is block.Info's CacheSince.
func (r volumeRecord) cacheSince() uint64 {
	if r.AlwaysCached {
		return 0
	}
	return uint64(max(r.CacheChanged, 1))
}

func (r volumeRecord) owner() engine.Owner { return engine.Owner(r.ID) }

func (r volumeRecord) put(t *engine.Txn) { volumeRecords.put(t, r.ID.key(), r) }

type volume struct {
	volumeRecord
	justDeleted bool // nothing else has been deleted under its name since
	exposure
	meter       meter
	limiter     block.Limiter
	unflushed   unflushed
	reservation atomic.Pointer[reserve.State]
	snapshots   index[*snapshot]     // by id, which is oldest first
	named       map[string]*snapshot // the same, by name
}

func newVolume(r volumeRecord) *volume {
	v := &volume{volumeRecord: r, named: map[string]*snapshot{}}
	v.limiter.Set(r.Limits)
	v.reservation.Store(&reserve.State{})
	return v
}

func (a *Array) loadVolumes(byID map[id]*volume) error {
	return volumeRecords.Each(a, func(_ string, r volumeRecord) error {
		byID[r.ID] = newVolume(r)
		a.file(byID[r.ID])
		return nil
	})
}

// file enters a volume in the index that its record calls for, and unfile takes it out again.
func (a *Array) file(v *volume) {
	if v.Deleted.IsZero() {
		a.volumes.Set(v.Name, v)
	} else {
		a.bin.add(v)
	}
}

func (a *Array) unfile(v *volume) {
	if v.Deleted.IsZero() {
		a.volumes.Delete(v.Name)
	} else {
		a.bin.remove(v)
	}
}

// rewrite replaces a volume's record.
func (a *Array) rewrite(v *volume, r volumeRecord) error {
	return a.commit(r.put, func() {
		a.unfile(v)
		v.volumeRecord = r
		a.file(v)
		v.limiter.Set(r.Limits)
		if v.device != nil {
			v.device.follow(r)
		}
	})
}

func (a *Array) findVolume(name string) (*volume, error) {
	if v, ok := a.volumes.Get(name); ok {
		return v, nil
	}
	if len(a.bin.named[name]) > 0 {
		return nil, refuse(NotFound, "volume %q has been deleted, and can still be undeleted", name)
	}
	return nil, refuse(NotFound, "there is no volume %.80q", name)
}

func (a *Array) checkVolumeName(name string) error {
	if _, taken := a.volumes.Get(name); taken {
		return clash("name", "there is already a volume %q", name)
	}
	return CheckName(name)
}

func (a *Array) describeVolume(v *volume) Volume {
	d := Volume{
		Name: v.Name, SizeBytes: v.Size, WWN: v.WWN.String(), WriteCache: WriteThrough, Source: v.Source,
		Snapshots: v.snapshots.Len(), Attachments: describeAttachments(v.attachments.Values()),
		CreatedAt: v.Created, DeletedAt: v.Deleted, IOPSLimit: v.Limits.IOPS, BandwidthLimit: v.Limits.Bandwidth,
		Traffic: v.meter.read(), LostBytes: loss.Within(a.engine.Losses().Of(v.Map), v.Size).Bytes,
	}
	if v.WriteBack {
		d.WriteCache = WriteBack
	}
	if !v.Deleted.IsZero() {
		d.ExpiresAt = v.expiry(a.clock.Read())
	}
	if m, err := a.engine.Map(v.Map); err == nil { // a purge or restore may be half way
		d.WrittenBytes = m.WrittenBytes()
	}
	if usage, measured := a.engine.Usage(v.owner()); measured {
		d.UniqueBytes, d.SharedBytes = &usage.UniqueBytes, &usage.SharedBytes
	}
	return d
}

// Volumes lists volumes by name.
func (a *Array) Volumes(at Cursor) Page[Volume] {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return pageOf(&a.volumes, at, a.describeVolume)
}

// Volume describes one volume.
func (a *Array) Volume(name string) (Volume, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	v, err := a.findVolume(name)
	if err != nil {
		return Volume{}, err
	}
	return a.describeVolume(v), nil
}

// VolumeSpec holds what can be said about a volume. What is left out stays as it is, or gets its default.
type VolumeSpec struct {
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
		return invalid(field, "the limit is from %d to %d a second, or 0 for none", lowest, highest)
	}
	*limit = *wanted
	return nil
}

// applyTo never shrinks a volume: a filesystem on it would lose its end.
func (s VolumeSpec) applyTo(r *volumeRecord) error {
	r.Name = cmp.Or(s.Name, r.Name)
	switch s.WriteCache {
	case "":
	case WriteThrough, WriteBack:
		r.WriteBack = s.WriteCache == WriteBack
	default:
		return invalid("write_cache", "the write cache is %q or %q", WriteThrough, WriteBack)
	}
	err := cmp.Or(setLimit(&r.Limits.IOPS, s.IOPSLimit, "iops_limit", MinIOPSLimit, MaxIOPSLimit),
		setLimit(&r.Limits.Bandwidth, s.BandwidthLimit, "bandwidth_limit", MinBandwidthLimit, MaxBandwidthLimit))
	if err != nil || s.Size == nil {
		return err
	}
	if *s.Size < MinVolumeSize || *s.Size > MaxVolumeSize {
		return invalid("size", "a volume has from %d KiB to %d PiB, not %d bytes", MinVolumeSize>>10, MaxVolumeSize>>50, *s.Size)
	}
	size := (*s.Size + engine.SectorSize - 1) / engine.SectorSize * engine.SectorSize
	if size < r.Size {
		return invalid("size", "a volume cannot shrink from %d bytes to %d", r.Size, size)
	}
	r.Size = size
	return nil
}

// CreateVolume makes an empty volume or, given a source of the form "volume" or
// "volume@snapshot", a clone. A clone owes its source nothing: either can be deleted first.
func (a *Array) CreateVolume(spec VolumeSpec, source string) (Volume, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	if err := a.checkVolumeName(spec.Name); err != nil {
		return Volume{}, err
	}
	if a.volumes.Len()+a.bin.len() >= MaxVolumes {
		return Volume{}, refuse(Conflict, "the limit of %d volumes is reached; %d of them are deleted, and can be purged", MaxVolumes, a.bin.len())
	}
	r := volumeRecord{WWN: newWWN(), Source: source, Created: a.now()}
	var err error
	if source != "" {
		r.Map, r.Size, err = a.findSource(source)
	} else if spec.Size == nil {
		err = invalid("size", "a volume needs a size, or a source to clone")
	}
	inherited := r.Size
	if err := cmp.Or(err, spec.applyTo(&r)); err != nil {
		return Volume{}, err
	}
	r.AlwaysCached = r.WriteBack
	v := newVolume(r)
	err = a.commit(func(t *engine.Txn) {
		v.ID = a.newID()
		if source == "" {
			v.Map = t.CreateMap(v.owner())
		} else {
			v.Map = t.CloneMap(r.Map, v.owner())
		}
		v.put(t)
	}, func() { a.file(v) })
	if err != nil {
		return Volume{}, err
	}
	if source != "" && r.Size > inherited {
		_ = a.clearBeyond(v.Map, inherited) // the clone exists, and what stays lost in it is listed
	}
	return a.describeVolume(v), nil
}

func (a *Array) findSource(source string) (contents engine.MapID, size int64, err error) {
	switch s, err := a.findSubject(source); {
	case err != nil:
		return 0, 0, err
	case s.snapshot != nil:
		return s.snapshot.Map, s.snapshot.Size, nil
	default:
		return s.volume.Map, s.volume.Size, nil
	}
}

// ChangeVolume renames a volume, grows it or sets its write cache or limits, while hosts use it.
func (a *Array) ChangeVolume(name string, spec VolumeSpec) (Volume, error) {
	a.changing.Lock()
	defer a.changing.Unlock()
	v, err := a.findVolume(name)
	if err != nil {
		return Volume{}, err
	}
	r := v.volumeRecord
	if err = spec.applyTo(&r); err == nil && r.Name != name {
		err = a.checkVolumeName(r.Name)
	}
	if err != nil {
		return Volume{}, err
	}
	if r.Size > v.Size {
		if err := a.clearBeyond(v.Map, v.Size); err != nil {
			return Volume{}, err
		}
	}
	if r.WriteBack != v.WriteBack {
		r.AlwaysCached, r.CacheChanged = false, a.newID()
	}
	if d := v.device; d != nil && v.WriteBack && !r.WriteBack {
		// A host that sees no cache will not flush what it wrote before, so that comes first.
		d.draining.Store(true)
		defer d.draining.Store(false)
		if err := d.contents.Flush(); err != nil {
			return Volume{}, explain(err)
		}
	}
	if err := a.rewrite(v, r); err != nil {
		return Volume{}, err
	}
	return a.describeVolume(v), nil
}
