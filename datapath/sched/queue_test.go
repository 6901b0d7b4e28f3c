package sched

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/drive"
)

const groupSize = 1 << 20

var block = make([]byte, 4096)

// order queues requests such as "r0 W3", where the digit is the sub-group and a
// capital is async, and returns them as a drive that takes one at a time gets them.
func order(policy Policy, requests string, now time.Duration) string {
	q, names := NewQueue(8*groupSize, Settings{policy, 8, 1}), map[*Request]string{}
	for i, name := range strings.Fields(requests) {
		r := &Request{Async: name[0] < 'a'}
		if r.Data, r.Offset = block, int64(name[1]-'0')*groupSize+int64(i+1)*8192; strings.ContainsAny(name, "wW") {
			r.Verb = drive.Write
		}
		names[r] = name
		q.Add(r, 0)
	}
	var served []string
	for r := q.Next(now); r != nil; r = q.Next(now) {
		served = append(served, names[r])
		q.Done(r)
	}
	return strings.Join(served, " ")
}

func TestOrder(t *testing.T) {
	for _, c := range []struct {
		what         string
		policy       Policy
		queued, want string
	}{
		{"reads go round the sub-groups", AC, "r0 r0 r1 r1 r2", "r0 r1 r2 r0 r1"},
		{"sync before async, reads before writes", AC, "W0 w1 R2 r3", "r3 R2 w1 W0"},
		{"writes stay in one sub-group", AC, "w0 w1 w0 w1", "w0 w0 w1 w1"},
		{"a starved write goes, and reads then avoid its sub-group", AC,
			"w1 w1 r0 r0 r0 r0 r0 r0 r0 r0 r1 r2 r1", "r0 r1 r2 r0 r1 r0 r0 r0 w1 r0 r0 r0 w1"},
		{"no-op keeps the order", Noop, "W3 r1 w2 R0", "W3 r1 w2 R0"},
		{"deadline sweeps upwards", Deadline, "r3 w5 r1 w4 r2", "r1 r2 r3 w4 w5"},
	} {
		if got := order(c.policy, c.queued, 0); got != c.want {
			t.Errorf("%s: got %s, want %s", c.what, got, c.want)
		}
	}
}

func TestAnExpiredRequestGoesAfterTheBatch(t *testing.T) {
	q := NewQueue(8*groupSize, Settings{AC, 8, 1})
	overdue := &Request{Async: true}
	q.Add(overdue, 0)
	for served := 1; ; served++ {
		q.Add(&Request{}, time.Second)
		r := q.Next(time.Second)
		if q.Done(r); r == overdue || served > batch {
			if served != batch {
				t.Errorf("it was dispatch %d, want %d", served, batch)
			}
			return
		}
	}
}

func TestReadsAvoidASubGroupUntilItsWriteIsDone(t *testing.T) {
	q := NewQueue(8*groupSize, Default)
	write, blocked, free := &Request{}, &Request{}, &Request{}
	write.Verb, free.Offset = drive.Flush, groupSize
	q.Add(write, 0)
	q.Next(0)
	q.Add(blocked, 0)
	q.Add(free, 0)
	if m := q.Matrices(); m[writes][0] != (Cell{0, 1, Proc}) || m[reads][0] != (Cell{1, 0, Pend}) || m[reads][2].State != Zero {
		t.Errorf("the matrices are %v", m)
	}
	if q.Next(0) != free || q.Next(0) != blocked {
		t.Error("want the other sub-group first, and then no idling")
	}
}

func TestSequentialWritesBypassTheMatrices(t *testing.T) {
	q, writing := NewQueue(8*groupSize, Settings{AC, 8, 1}), make([]Request, 3)
	q.Add(&Request{}, 0)
	for i := range writing {
		writing[i].Verb, writing[i].Offset, writing[i].Data = drive.Write, groupSize+int64(i*len(block)), block
		q.Add(&writing[i], 0)
	}
	if q.Next(0) != &writing[1] || q.Bypassed != 1 {
		t.Errorf("the write that continues another did not go first: %+v", q.Counts)
	}
}

func TestNeverIdlesLosesOrStarves(t *testing.T) {
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		q, waiting := NewQueue(8*groupSize, Default), map[*Request]time.Duration{}
		var flying []*Request
		for now := time.Duration(0); now < time.Second; now += 100 * time.Microsecond {
			if random.IntN(1000) == 0 {
				q.Configure(Settings{[]Policy{AC, AC, Noop, Deadline}[random.IntN(4)], 1 + random.IntN(MaxChannels), 1 + random.IntN(64)})
			}
			for len(waiting) < 20 {
				r := &Request{Async: random.IntN(8) == 0}
				r.Verb, r.Data, r.Offset = drive.Verb(random.IntN(3)), block, random.Int64N(1+random.Int64N(64))*int64(len(block))<<(5*random.IntN(2))
				waiting[r] = now
				q.Add(r, now)
			}
			for r := q.Next(now); r != nil; r = q.Next(now) {
				if _, ok := waiting[r]; !ok {
					t.Fatalf("seed %d: a request was dispatched twice", seed)
				}
				delete(waiting, r)
				flying = append(flying, r)
			}
			for r, since := range waiting {
				if len(flying) < q.Depth || now-since > deadlines[r.class]+50*time.Millisecond {
					t.Fatalf("seed %d, %+v: %d in flight, and one of class %d has waited %v", seed, q.Settings, len(flying), r.class, now-since)
				}
			}
			done := random.IntN(len(flying))
			q.Done(flying[done])
			flying = slices.Delete(flying, done, done+1)
		}
	}
}
