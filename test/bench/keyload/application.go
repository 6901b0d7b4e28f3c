package keyload

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"sort"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// A page of the application takes so many keys, and so many pages are made at once.
	keysPerPage, workers = 16, 4
	// zipf is the skew of the keys' popularity, and changed is the share of uses that set a new value.
	zipf, changed = 0.9, 0.05
	// Sizes are log-normal.
	medianSize, sizeSpread, minSize, maxSize = 1500, 1.4, 20, 200_000
)

// lifetimes, in seconds, are shared equally among the keys. Zero is for ever.
var lifetimes = []int{2, 10, 3600, 0, 0}

// An Application uses a cache as most do: it gets keys, and sets those that were missing. A few it sets anyway.
type Application struct {
	text       []byte
	sizes      []int
	popularity []float64 // cumulative
}

// NewApplication returns one whose values come to so many bytes.
func NewApplication(bytes int64) (*Application, error) {
	space, err := NewKeyspace(0, maxSize)
	if err != nil {
		return nil, err
	}
	a, random, sum := &Application{text: space.Text}, rand.New(rand.NewPCG(1, 1)), 0.0
	for bytes > 0 {
		size := min(maxSize, max(minSize, int(medianSize*math.Exp(sizeSpread*random.NormFloat64()))))
		sum += math.Pow(float64(len(a.sizes)+1), -zipf)
		a.sizes, a.popularity, bytes = append(a.sizes, size), append(a.popularity, sum), bytes-int64(size)
	}
	return a, nil
}

func (a *Application) value(key int) []byte { return a.text[key*61%ValueStarts:][:a.sizes[key]] }

// Usage is what an application has done. SetBytes counts keys and values.
type Usage struct {
	Pages, Gets, Hits, SetBytes int64
	Elapsed                     time.Duration
}

// Run makes pages until done, at so many a second or, if that is zero, flat out. The same seed gives the same pages.
func (a *Application) Run(ctx context.Context, address string, seed uint64, rate float64, done func(Usage) bool) (total Usage, _ error) {
	var mu sync.Mutex
	start, random := time.Now(), rand.New(rand.NewPCG(seed, 2))
	group, ctx := errgroup.WithContext(ctx)
	next := func(last Usage) (page, bool) {
		mu.Lock()
		defer mu.Unlock()
		total.Gets, total.Hits, total.SetBytes = total.Gets+last.Gets, total.Hits+last.Hits, total.SetBytes+last.SetBytes
		if total.Elapsed = time.Since(start); done(total) || ctx.Err() != nil {
			return page{}, false
		}
		if total.Pages++; rate > 0 {
			time.Sleep(time.Duration(float64(total.Pages)/rate*float64(time.Second)) - total.Elapsed)
		}
		return a.newPage(random), true
	}
	for range workers {
		group.Go(func() error {
			socket, err := net.Dial("tcp", address)
			if err != nil {
				return err
			}
			defer socket.Close()
			w := worker{a, bufio.NewReadWriter(bufio.NewReaderSize(socket, 64<<10), bufio.NewWriterSize(socket, 64<<10)), make([]byte, maxSize+2)}
			var used Usage
			for p, more := next(used); more && err == nil; p, more = next(used) {
				if err = socket.SetDeadline(time.Now().Add(time.Minute)); err == nil {
					used, err = w.make(p)
				}
			}
			return err
		})
	}
	err := group.Wait()
	return total, err
}

type page struct{ gets, sets []int }

func (a *Application) newPage(random *rand.Rand) (p page) {
	for range keysPerPage {
		key := sort.SearchFloat64s(a.popularity, random.Float64()*a.popularity[len(a.popularity)-1])
		if random.Float64() < changed {
			p.sets = append(p.sets, key)
		} else {
			p.gets = append(p.gets, key)
		}
	}
	return p
}

type worker struct {
	*Application
	*bufio.ReadWriter
	scratch []byte
}

func (w worker) make(p page) (used Usage, err error) {
	for _, key := range p.gets {
		fmt.Fprintf(w, "get key:%d\r\n", key)
	}
	if err := w.Flush(); err != nil {
		return used, err
	}
	for _, key := range p.gets {
		hit, err := w.takeValue(key)
		if used.Gets++; err != nil {
			return used, err
		} else if hit {
			used.Hits++
		} else {
			p.sets = append(p.sets, key)
		}
	}
	for _, key := range p.sets {
		fmt.Fprintf(w, "set key:%d 0 %d %d\r\n%s\r\n", key, lifetimes[key%len(lifetimes)], w.sizes[key], w.value(key))
		used.SetBytes += int64(len("key:"+strconv.Itoa(key)) + w.sizes[key])
	}
	err = w.Flush()
	for i := 0; i < len(p.sets) && err == nil; i++ {
		// memcached refuses a set if it has no room in that size of slab. The key then misses.
		var line []byte
		if line, err = w.ReadSlice('\n'); err == nil && string(line) != "STORED\r\n" && !bytes.Contains(line, []byte("out of memory")) {
			err = fmt.Errorf("a set got %q", line)
		}
	}
	return used, err
}

func (w worker) takeValue(key int) (hit bool, err error) {
	line, err := w.ReadSlice('\n')
	if err != nil || string(line) == "END\r\n" {
		return false, err
	}
	value := w.scratch[:w.sizes[key]+2]
	_, err = io.ReadFull(w, value)
	end, endErr := w.ReadSlice('\n')
	if err = errors.Join(err, endErr); err == nil && (!bytes.Equal(value[:w.sizes[key]], w.value(key)) || string(end) != "END\r\n") {
		err = fmt.Errorf("key %d got a wrong reply", key)
	}
	return true, err
}
