// Package sim runs the engine on simulated drives, under concurrent seeded
// workloads, and compares every byte that it returns with a reference model.
//
// Power is cut at random writes, during recovery too. Up to parity drives at a
// time are absent, dead, hung, rotten, or lose or misdirect their writes.
//
// A seed fixes the geometry, the commands and the faults, but not how Go
// schedules them. To chase a failure, repeat its seed:
//
//	go test ./test/sim -run TestSoak -args -seed=N -repeat -cuts=2000
package sim
