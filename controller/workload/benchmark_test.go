package workload

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/controller/catalog"
	"github.com/basalt-storage/basalt/controller/clock"
	"github.com/basalt-storage/basalt/controller/stats"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
)

// newCrowded returns a recorder, and a function that has each of 1,000 volumes on 100 hosts read once.
func newCrowded(b *testing.B) (*Recorder, func()) {
	ok := func(err error) {
		if err != nil {
			b.Fatal(err)
		}
	}
	var drives []drive.Drive
	for n := range 4 {
		drives = append(drives, simdrive.New(fmt.Sprint(n), 16<<30))
	}
	ok(engine.Format(drives, engine.FormatOptions{Parity: 1}))
	e, err := engine.Open(drives, engine.Options{})
	ok(err)
	b.Cleanup(func() { ok(e.Close()) })
	cat, err := catalog.Open(e, clock.Source{Now: time.Now, Uptime: clock.Uptime}, slog.Default(), time.Time{})
	ok(err)
	ledger := stats.NewLedger()
	r := Load(cat, ledger, Names{
		VolumeID: func(string) (catalog.ID, error) { return 500, nil }, Volume: catalog.ID.Key,
		Hosts: func() map[catalog.ID]string { return nil }, Drives: func() map[string]string { return nil },
	}, 2<<30)
	return r, func() {
		for n := range catalog.ID(1000) {
			ledger.Flow(stats.Pair{Volume: 1 + n, Host: 2000 + n%100}).Count(stats.Read, 4096, 0)
		}
	}
}

// BenchmarkSample is the work of each second.
func BenchmarkSample(b *testing.B) {
	r, readAll := newCrowded(b)
	for b.Loop() {
		readAll()
		r.Sample()
	}
}

// BenchmarkQuestions has every ring full. The drives are in memory.
func BenchmarkQuestions(b *testing.B) {
	r, readAll := newCrowded(b)
	readAll()
	r.Sample()
	f, err := r.unsaved[bySecond][0], r.store.create()
	for t := byMinute; t < tierCount; t++ {
		for back := int64(0); back < tiers[t].kept && err == nil; back++ {
			f.step = t.stepAt(r.now()) - back
			err = r.store.add(t, f, maxEntries)
		}
	}
	for _, span := range Spans()[1:] {
		b.Run(span, func(b *testing.B) {
			for err == nil && b.Loop() { // what a volume's page asks
				if _, err = r.Of(Filter{Volume: "any"}, span); err == nil {
					_, err = r.Rank(Question{Span: span, Limit: 20})
				}
			}
			if err != nil {
				b.Fatal(err)
			}
		})
	}
}
