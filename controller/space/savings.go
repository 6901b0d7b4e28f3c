package space

// Savings follows the volumes' data from what hosts wrote to what is stored. What only snapshots or
// caches hold is left out. The ratios multiply to the reduction ratio.
type Savings struct {
	WrittenBytes       int64   `json:"-"`
	DistinctBytes      int64   `json:"distinct_bytes" doc:"The blocks of volumes and of their maps, each counted once, before compression."`
	ReducedBytes       int64   `json:"reduced_bytes" doc:"What those take, with the array's tables. Without snapshots, caches and history, it is stored_bytes."`
	DeduplicationBytes int64   `json:"deduplication_bytes" doc:"written_bytes - distinct_bytes, or 0."`
	CompressionBytes   int64   `json:"compression_bytes" doc:"distinct_bytes - reduced_bytes, or 0."`
	DeduplicationRatio float64 `json:"deduplication_ratio" doc:"written_bytes / distinct_bytes."`
	CompressionRatio   float64 `json:"compression_ratio" doc:"distinct_bytes / reduced_bytes."`
}

func savingsOf(written, distinct, reduced int64) Savings {
	return Savings{written, distinct, reduced, max(0, written-distinct), max(0, distinct-reduced), ratio(written, distinct), ratio(distinct, reduced)}
}

// Ratio is the whole reduction.
func (s Savings) Ratio() float64 { return ratio(s.WrittenBytes, s.ReducedBytes) }

func ratio(before, after int64) float64 {
	if after == 0 {
		return 0
	}
	return float64(before) / float64(after)
}
