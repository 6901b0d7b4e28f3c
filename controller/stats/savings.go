package stats

import "github.com/basalt-storage/basalt/datapath/engine"

// Savings splits the reduction in two. The ratios multiply to the reduction ratio. What only
// snapshots or caches hold, and the pages of maps, count against deduplication.
type Savings struct {
	DistinctBytes      int64   `json:"distinct_bytes" doc:"The stored blocks, each counted once, before compression."`
	DeduplicationBytes int64   `json:"deduplication_bytes" doc:"written_bytes - distinct_bytes, or 0."`
	CompressionBytes   int64   `json:"compression_bytes" doc:"distinct_bytes - stored_bytes, or 0."`
	DeduplicationRatio float64 `json:"deduplication_ratio" doc:"written_bytes / distinct_bytes."`
	CompressionRatio   float64 `json:"compression_ratio" doc:"distinct_bytes / stored_bytes."`
}

// SavingsOf splits an engine's reduction.
func SavingsOf(e engine.Status) Savings {
	distinct := e.StoredBlocks * engine.BlockSize
	return Savings{
		distinct, max(0, e.WrittenBytes-distinct), max(0, distinct-e.StoredBytes),
		quotient(float64(e.WrittenBytes), float64(distinct)), quotient(float64(distinct), float64(e.StoredBytes)),
	}
}
