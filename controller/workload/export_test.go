package workload

// Stored reports whether the history has a map yet.
func (r *Recorder) Stored() bool { return r.store.contents.Load() != nil }
