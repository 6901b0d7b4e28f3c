// Package sim runs the engine on simulated drives, under concurrent seeded
// workloads, and compares every byte that it returns with a reference model.
//
// Power is cut at random writes, during recovery too. Up to parity drives at a
// time are absent, dead, hung, rotten, or lose or misdirect their writes.
//
// Workshops go beyond that, and do what people do: they copy drives and arrays, run
// copies and halves apart, plug in any of them, and go one fault past parity in every
// region. No wrong byte may be read, nothing written while the history is in doubt or
// to another history's drives, every unreadable block must be listed, and overwriting
// those must heal the array. Calendars set a whole controller's clock wrong.
//
// A seed fixes the geometry, the commands and the faults, but not how Go
// schedules them. To chase a failure, repeat its seed:
//
//	go test ./test/sim -run TestSoak -args -seed=N -repeat -cuts=2000
//
// Add -workshops for the seed of a workshop.
package sim
