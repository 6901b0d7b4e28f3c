package sim

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/basalt-storage/basalt/datapath/cache"
	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/drive/simdrive"
	"github.com/basalt-storage/basalt/datapath/engine"
	"github.com/basalt-storage/basalt/datapath/label"
	"github.com/basalt-storage/basalt/datapath/mode"
	"github.com/basalt-storage/basalt/datapath/sched"
)

// totals shows that a run really did what it is meant to.
type totals struct {
	cuts, cutsInRecovery, driveFaults, replacements, repairs, collections, refusals, readOnly atomic.Int64
	doubts, choices, strangers, losses, healings, clockJumps                                  atomic.Int64
	beyondParity                                                                              [regions]atomic.Int64
	cutsInConversions, cutsInKeyChanges                                                       atomic.Int64
	switches, readAhead, cacheCommands, merges, overlaps                                      atomic.Int64
}

// faultsBeyondParity counts them by region.
func (t *totals) faultsBeyondParity() (counts []int64) {
	for i := range t.beyondParity {
		counts = append(counts, t.beyondParity[i].Load())
	}
	return counts
}

// scenario is the life of one array, over many boots.
type scenario struct {
	t      *testing.T
	seed   uint64
	totals *totals

	format     engine.FormatOptions
	driveCount int
	units      int64
	mixedSizes bool
	memory     int64
	workers    int

	power      *simdrive.Power
	bays       []*bay
	baysMade   int
	model      model
	blocksMade atomic.Int64
	ballast    ballast
	caches     []*cacheModel
	keeper     keeper

	engine *engine.Engine
	hangs  bool // in this boot
}

func runScenario(t *testing.T, seed uint64, cuts int, totals *totals) {
	random := rand.New(rand.NewPCG(seed, 1))
	s := &scenario{t: t, seed: seed, totals: totals, power: simdrive.NewPower(seed), mixedSizes: random.IntN(3) == 0}
	s.driveCount = []int{3, 4, 5, 6, 6, 6, 6, 8, 11, 17}[random.IntN(10)]
	s.format = engine.FormatOptions{Parity: min([]int{1, 2, 2, 2, 3}[random.IntN(5)], s.driveCount-1), UnitSize: 128 << 10, RingSize: 256 << 10}
	s.units, s.memory = 32+random.Int64N(24), []int64{1 << 20, 4 << 20, 8 << 20}[random.IntN(3)]
	s.format.NoRebuildRoom, s.workers = seed%3 == 0, 1+int(seed/3%3)
	s.format.Keys = s.keeper.forFormat(seed)
	var drives []drive.Drive
	for range s.driveCount {
		drives = append(drives, s.addBay(random))
	}
	s.require(engine.Format(drives, s.format))
	if s.driveCount <= 6 && random.IntN(4) == 0 {
		s.loadBallast(random)
	}
	for range cuts {
		if s.boot(random); t.Failed() {
			return
		}
	}
	s.finalCheck(random)
}

func (s *scenario) require(err error) {
	if err != nil {
		s.t.Errorf("seed %d (%d drives, parity %d): %v", s.seed, s.driveCount, s.format.Parity, err)
	}
}

// excuse accepts an error only if the power is off, or too few drives are left for full parity.
func (s *scenario) excuse(err error) {
	if err == nil || s.power.IsOff() && !errors.Is(err, errWrongBytes) {
		return
	}
	if (errors.Is(err, engine.ErrReadOnly) || errors.Is(err, engine.ErrSuperseded)) && s.driveCount <= 2*s.format.Parity {
		s.totals.readOnly.Add(1)
		return
	}
	s.require(err)
}

// connected returns the drives that a machine would find to be ours, in a new order.
func (s *scenario) connected(random *rand.Rand) (drives []drive.Drive) {
	for _, b := range s.bays {
		identity, _ := engine.Probe(b)
		if !b.away && identity.Kind == engine.Member {
			drives = append(drives, b)
		}
	}
	random.Shuffle(len(drives), func(i, j int) { drives[i], drives[j] = drives[j], drives[i] })
	return drives
}

func (s *scenario) options() engine.Options {
	o := engine.Options{Memory: s.memory, Workers: s.workers, HangTimeout: time.Minute, IdleAfter: 20 * time.Millisecond, ColdAfter: time.Millisecond, Keys: s.keeper.keys}
	if o.MergeAtOnce, o.OverlapAtOnce = s.seed%4 != 3, s.seed%3 != 0; s.hangs {
		o.HangTimeout = time.Second
	}
	if *verbose {
		o.Log = slog.New(slog.NewTextHandler(s.t.Output(), nil))
	}
	return o
}

// boot runs the array from power-on until the power is cut.
func (s *scenario) boot(random *rand.Rand) {
	if s.hangs = random.IntN(200) == 0; s.ballast.id == 0 && random.IntN(8) == 0 { // the journal may not fit
		s.memory = []int64{1 << 20, 4 << 20, 8 << 20}[random.IntN(3)]
	}
	drives := s.connected(random)
	s.power.CutAfter(1 + random.IntN([]int{12, 200, 400, 400}[random.IntN(4)]*s.driveCount/2))
	if !s.open(drives) {
		return
	}
	switch {
	case s.power.IsOff():
		s.totals.cutsInRecovery.Add(1)
	case s.verify():
		s.serve(random)
	case !s.power.IsOff() && !s.t.Failed(): // read-only
		if err := s.heal(context.Background(), random); !errors.Is(err, engine.ErrFull) {
			s.excuse(err)
		}
	}
	s.power.Cut()
	s.totals.cuts.Add(1)
	for _, b := range s.bays {
		b.SetFault(simdrive.Healthy)
	}
	_ = s.engine.Close() // it cannot write
	s.power.Restore()
	s.harmWhileOff(random)
}

func (s *scenario) open(drives []drive.Drive) bool {
	o := s.options()
	keys, passphrase := s.keeper.unlock(drives)
	o.Keys = keys
	opened, err := engine.Open(drives, o)
	if err != nil {
		s.require(fmt.Errorf("%w%s", err, describeLabels(drives)))
		return false
	}
	s.engine = opened
	// A cut may have left it open whether a drive was added, or removed.
	settled := !s.power.IsOff() && opened.Status().State != engine.ReadOnly
	if settled {
		s.require(s.keeper.settle(passphrase))
	}
	for _, b := range slices.Clone(s.bays) {
		status, isMember := s.member(b)
		if isMember && status.State == engine.DriveMissing && !b.troubled() {
			s.require(fmt.Errorf("%s is missing, though nothing has harmed it since the last scrub", b.Name()))
		}
		b.tainted = b.tainted || status.Behind // stripes have left it out while it was away
		if b.away = b.away || isMember && status.State == engine.DriveMissing; !isMember && settled {
			s.dropBay(b)
		}
	}
	return true
}

func describeLabels(drives []drive.Drive) (text string) {
	for _, d := range drives {
		if l, err := label.Read(d); err == nil && l.Kind == label.Member {
			m, _ := l.Member(l.Drive)
			text += fmt.Sprintf("\n\t%s: slot %d, epoch %d, journal to %d, announcing %t, lineage %x, current %b, behind %b, taken %x",
				d.Name(), m.Slot, l.Epoch, int64(l.JournalEnd), l.Announcing, l.Lineage[:min(3, len(l.Lineage))], l.Current, l.Flaws.Behind, l.Taken[m.Slot])
		}
	}
	return text
}

// tune changes the write mode, the cache and the scheduler, whatever is in flight.
func (s *scenario) tune(random *rand.Rand) {
	t := engine.DefaultTuning
	t.Mode.Policy = []mode.Policy{mode.Auto, mode.Auto, mode.Sync, mode.Async}[random.IntN(4)]
	t.Scheduler = sched.Settings{
		Policy:   []sched.Policy{sched.AC, sched.AC, sched.Noop, sched.Deadline}[random.IntN(4)],
		Channels: 1 + random.IntN(sched.MaxChannels), Depth: 1 << random.IntN(6),
	}
	if random.IntN(8) == 0 {
		t.CacheBlockSize = cache.MinBlockSize << random.IntN(6)
	}
	s.require(s.engine.Tune(t))
}

func (s *scenario) serve(random *rand.Rand) {
	s.tune(random)
	s.power.Dawdling.Store(s.seed%2 == 0)
	defer func() {
		activity := s.engine.Activity()
		s.totals.overlaps.Add(activity.Overlaps)
		s.totals.switches.Add(activity.Mode.Switches)
		s.totals.readAhead.Add(activity.ReadAhead)
		s.totals.merges.Add(s.engine.Status().Merges)
	}()
	ctx, stop := context.WithCancel(context.Background())
	var hosts, operator sync.WaitGroup
	for range 1 + random.IntN(4) {
		h := &host{scenario: s, random: rand.New(rand.NewPCG(random.Uint64(), 0)), buffer: make([]byte, runSectors*sectorSize)}
		hosts.Go(func() { h.run(100) })
	}
	if len(s.caches) == 0 && s.seed%2 == 0 {
		s.createCaches(random)
	}
	for _, c := range s.caches {
		clientRandom := rand.New(rand.NewPCG(random.Uint64(), 0))
		hosts.Go(func() { s.useCache(c, clientRandom) })
	}
	if operatorRandom := rand.New(rand.NewPCG(random.Uint64(), 0)); random.IntN(4) > 0 {
		operator.Go(func() { s.administer(ctx, operatorRandom) })
	}
	hosts.Wait()
	stop()
	operator.Wait()
}

// verify compares the recovered array with the model. If the array is writable,
// what it shows is durable now: the model takes that over, and verify returns true.
func (s *scenario) verify() (settled bool) {
	writable := s.engine.Status().State != engine.ReadOnly
	catalog := maps.Collect(s.engine.Scan(""))
	found := map[*volume][]content{}
	for _, v := range s.model.volumes {
		id, listed := catalog[v.name]
		delete(catalog, v.name)
		if !listed && v.exists == doubtful {
			continue
		}
		if string(id) != strconv.FormatUint(uint64(v.id), 10) {
			s.require(fmt.Errorf("the catalog has %q for %s, which is map %d", id, v.name, v.id))
		}
		contents, err := s.readWhole(v)
		if s.excuse(err); err != nil {
			return false
		}
		s.require(v.checkRecovered(contents))
		found[v] = contents
	}
	if len(catalog) > 0 {
		s.require(fmt.Errorf("deleted volumes are back: %v", slices.Collect(maps.Keys(catalog))))
	}
	if !writable || s.t.Failed() {
		return false
	}
	s.model.volumes = slices.DeleteFunc(s.model.volumes, func(v *volume) bool { return found[v] == nil })
	for v, contents := range found {
		v.exists, v.unflushed = certain, nil
		for sector, c := range contents {
			v.pin(sector, c)
		}
		if written := mappedBytes(contents); v.handle.WrittenBytes() != written {
			s.require(fmt.Errorf("%s maps %d bytes, and says %d", v.name, written, v.handle.WrittenBytes()))
		}
	}
	return true
}

func mappedBytes(contents []content) (bytes int64) {
	for block := range slices.Chunk(contents, sectorsPerBlock) {
		if slices.Max(block) != 0 {
			bytes += engine.BlockSize
		}
	}
	return bytes
}

func (s *scenario) readWhole(v *volume) (all []content, err error) {
	if v.handle, err = s.engine.Map(v.id); err != nil {
		return nil, err
	}
	data := make([]byte, runSectors*sectorSize)
	for from := 0; from < volumeSectors; from += runSectors {
		contents, err := readContents(v.handle, from, data)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", v.name, err)
		}
		all = append(all, contents...)
	}
	return all, nil
}

// finalCheck heals the array, stops it cleanly, and runs the operator's checker on it.
func (s *scenario) finalCheck(random *rand.Rand) {
	s.hangs = false
	for _, b := range s.bays {
		b.away = false
	}
	if !s.open(s.connected(random)) {
		return
	}
	s.verify()
	if s.engine.Status().State == engine.ReadOnly {
		if err := s.heal(context.Background(), random); !errors.Is(err, engine.ErrFull) {
			s.require(err)
		}
	}
	if s.ballast.id != 0 {
		s.require(s.dropBallast())
	}
	s.require(s.heal(context.Background(), random))
	s.require(s.engine.Convert(context.Background(), nil))
	s.require(s.engine.Close())
	report, err := engine.Check(context.Background(), s.connected(random), s.options())
	if s.require(err); len(report.Problems) > 0 {
		s.require(fmt.Errorf("check: %+v", report))
	}
}
