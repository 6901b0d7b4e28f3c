package metrics

import (
	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/access"
	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/drives"
	"github.com/basalt-storage/basalt/controller/volumes"
)

type (
	status = controller.Status
	volume = volumes.Volume
	drive  = drives.Drive
	host   = access.Host
	cache  = caches.Memcache
)

var arrayMetrics = []metric[status]{
	{"array_full", "New data is refused.", func(o status) float64 { return truth(o.Full) }},
	{"array_lost_bytes", "What volumes, snapshots and caches cannot read.", func(o status) float64 { return float64(o.LostBytes) }},
	{"array_losses_pending", "Damage has been found that is not counted yet.", func(o status) float64 { return truth(o.LossesPending) }},
	{"array_parity", "Drives that may be lost at once.", func(o status) float64 { return float64(o.Parity) }},
	{"array_rebuild_room", "Room for a rebuild is kept.", func(o status) float64 { return truth(o.RebuildRoom) }},
	{"array_raw_bytes", "The size of the drives.", func(o status) float64 { return float64(o.RawBytes) }},
	{"array_usable_bytes", "What stored bytes can grow to.", func(o status) float64 { return float64(o.UsableBytes) }},
	{"array_written_bytes", "Blocks that volumes map.", func(o status) float64 { return float64(o.WrittenBytes) }},
	{"array_distinct_bytes", "Volumes' stored blocks, before compression.", func(o status) float64 { return float64(o.Savings.DistinctBytes) }},
	{"array_reduction_ratio", "What deduplication and compression make of volumes, without their snapshots.", func(o status) float64 { return o.ReductionRatio }},
	{"array_stored_bytes", "Live data and metadata, before parity. An estimate between collections.", func(o status) float64 { return float64(o.StoredBytes) }},
	{"array_garbage_bytes", "What waits to be collected.", func(o status) float64 { return float64(o.GarbageBytes) }},
	{"array_containers", "Containers in use.", func(o status) float64 { return float64(o.Containers) }},
	{"array_drive_reads_total", "Reads of the drives.", func(o status) float64 { return float64(o.DriveReads) }},
	{"array_drive_read_bytes_total", "What came from the drives.", func(o status) float64 { return float64(o.DriveBytesRead) }},
	{"array_drive_write_bytes_total", "What went to the drives.", func(o status) float64 { return float64(o.DriveBytesWritten) }},
	{"array_collections_total", "Collections.", func(o status) float64 { return float64(o.Collections) }},
	{"array_collection_seconds_total", "Work in the background, summed over the workers.", func(o status) float64 { return o.CollectionSeconds }},
	{"array_mark_seconds_total", "The part of that spent finding out what is alive.", func(o status) float64 { return o.MarkSeconds }},
	{"array_slowed_seconds_total", "Time for which writes were held back for room.", func(o status) float64 { return o.SlowedSeconds }},
}

var volumeMetrics = []metric[volume]{
	{"volume_size_bytes", "Its size.", func(o volume) float64 { return float64(o.SizeBytes) }},
	{"volume_written_bytes", "Its blocks that are not zero.", func(o volume) float64 { return float64(o.WrittenBytes) }},
	{"volume_lost_bytes", "What cannot be read.", func(o volume) float64 { return float64(o.LostBytes) }},
	{"volume_snapshots", "Its snapshots.", func(o volume) float64 { return float64(o.Snapshots) }},
}

var driveMetrics = []metric[drive]{
	{"drive_online", "It is present and working.", func(o drive) float64 { return truth(o.State == "online" || o.State == "evacuating") }},
	{"drive_warning", "It warns of its own failure.", func(o drive) float64 { return truth(o.Warning != "") }},
	{"drive_behind", "It is an earlier image, not yet brought up to date.", func(o drive) float64 { return truth(o.Behind) }},
	{"drive_suspect", "It is being scrubbed after many repairs.", func(o drive) float64 { return truth(o.Suspect) }},
	{"drive_unresolved_repairs", "Repairs since a scrub last found none.", func(o drive) float64 { return float64(o.UnresolvedRepairs) }},
	{"drive_size_bytes", "Its size.", func(o drive) float64 { return float64(o.SizeBytes) }},
	{"drive_used_bytes", "Its space in use.", func(o drive) float64 { return float64(o.UsedBytes) }},
	{"drive_repairs_total", "Times that it returned wrong bytes.", func(o drive) float64 { return float64(o.Repairs) }},
}

var hostMetrics = []metric[host]{
	{"host_connections", "Its open sessions.", func(o host) float64 { return float64(len(o.Connections)) }},
}

var cacheMetrics = []metric[cache]{
	{"memcached_serving", "It takes requests.", func(o cache) float64 { return truth(o.State == "serving") }},
	{"memcached_size_bytes", "Where eviction begins.", func(o cache) float64 { return float64(o.SizeBytes) }},
	{"memcached_used_bytes", "Keys, values and headers.", func(o cache) float64 { return float64(o.UsedBytes) }},
	{"memcached_memory_bytes", "Its index.", func(o cache) float64 { return float64(o.MemoryBytes) }},
	{"memcached_items", "Its items.", func(o cache) float64 { return float64(o.Items) }},
	{"memcached_connections", "Those open now.", func(o cache) float64 { return float64(o.Connections) }},
	{"memcached_refused_connections_total", "Connections refused.", func(o cache) float64 { return float64(o.Refused) }},
	{"memcached_hits_total", "Keys found.", func(o cache) float64 { return float64(o.Hits) }},
	{"memcached_misses_total", "Keys not found.", func(o cache) float64 { return float64(o.Misses) }},
	{"memcached_sets_total", "Items stored.", func(o cache) float64 { return float64(o.Sets) }},
	{"memcached_evictions_total", "Items evicted.", func(o cache) float64 { return float64(o.Evictions) }},
	{"memcached_damaged_total", "Items that could not be read.", func(o cache) float64 { return float64(o.Damaged) }},
	{"memcached_direct_transfers_total", "Values moved by direct transfer.", func(o cache) float64 { return float64(o.DirectTransfers) }},
}
