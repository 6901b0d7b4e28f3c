package drive

import (
	"runtime"
	"slices"
	"time"
)

// asidePatience outlasts any request to a healthy drive. Those to a stuck one are lost anyway.
const asidePatience = 200 * time.Millisecond

// StepAside prepares a goroutine for system calls that may sleep on a device, and returns the
// function to call after them.
//
// Linux completes an io_uring request on the thread that submitted it, and a thread that sleeps on
// a stuck device completes none. One sick drive would so make healthy ones look hung. Here the
// goroutine keeps its thread to itself, and waits until whatever that may have submitted has landed.
func StepAside() (back func()) {
	runtime.LockOSThread()
	for _, r := range ringsInUse() {
		r.awaitEarlier()
	}
	return runtime.UnlockOSThread
}

func (r *ring) awaitEarlier() {
	r.mu.Lock()
	last := r.queued
	r.mu.Unlock()
	for begin, pause := time.Now(), 100*time.Microsecond; r.holdsUpTo(last) && time.Since(begin) < asidePatience; pause *= 2 {
		time.Sleep(pause)
	}
	r.mu.Lock()
	r.awaited = max(r.awaited, last)
	r.mu.Unlock()
}

func (r *ring) holdsUpTo(last uint64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.tickets) < ringDepth && slices.ContainsFunc(r.flights[:], func(f flight) bool { return f.request != nil && r.awaited < f.number && f.number <= last })
}
