package memcached

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/buffer"
	"github.com/basalt-storage/basalt/test/bench/experiment"
	"github.com/basalt-storage/basalt/test/bench/keyload"
	"github.com/basalt-storage/basalt/test/bench/report"
	"github.com/basalt-storage/basalt/test/bench/server"
)

const (
	page = 4 << 10
	// multiget keys go in one request, and bareDepth reads are enough to get the device's best rate.
	multiget, bareDepth = 32, 256
)

// fromTheDrives reads values that no cache holds, beside bare reads of a file on the same
// device, and beside memcached with them all in memory, which shows the client's limit.
func fromTheDrives(ctx context.Context, s *experiment.Settings) error {
	// Each run has keys of its own, so that none has been read before.
	each := server.KeyData / page / 2
	keys, err := keyload.NewKeyspace(2*s.Rounds*each, page)
	if err != nil {
		return err
	}
	srv, err := server.StartKeys(ctx, s, server.BasaltCacheOf("Basalt", 2*server.KeyMemory, 2*int64(keys.Count)*page, false), keys)
	if err != nil {
		return err
	}
	defer srv.Stop()
	inRAM, err := server.StartKeys(ctx, s, server.MemcachedOf(2*int64(keys.Count)*page), keys)
	if err != nil {
		return err
	}
	defer inRAM.Stop()
	plain, err := writePlainFile(filepath.Join(srv.Array.Dir, "plain"), keys)
	if err != nil {
		return err
	}
	defer plain.Close()
	unread := rand.Perm(keys.Count)
	get := func(from *server.KeyServer, order []int, batch int) (keyload.Sample, error) {
		l := keys.InOrder(0, len(order), false)
		inOrder := l.Next
		l.Batch, l.Next = batch, func(elapsed time.Duration) (int, bool) {
			i, more := inOrder(elapsed)
			return order[i%len(order)], more
		}
		return from.MeasureKeys(ctx, l)
	}
	names := []string{"Basalt, multigets", "Basalt, single gets", "The device", "memcached in RAM, multigets"}
	samples, err := inTurn(s, len(names), func(i int) (keyload.Sample, error) {
		switch i {
		case 2:
			return keyload.ReadBare(plain, rand.Perm(server.KeyData / page)[:each], page, bareDepth)
		case 3:
			return get(inRAM, rand.Perm(keys.Count)[:each], multiget)
		}
		order := unread[:each]
		unread = unread[each:]
		return get(srv, order, []int{multiget, 1}[i])
	})
	if err != nil {
		return err
	}
	results := report.Table{keyHeading}
	for i, name := range names {
		samples[i].addTo(&results, name, samples[0])
	}
	fmt.Printf("%d reads of 4 KiB values that have not been read before, %d to a multiget\n\n%s", each, multiget, results)
	return nil
}

func writePlainFile(path string, keys *keyload.Keyspace) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_DIRECT, 0o600)
	if err != nil {
		return nil, err
	}
	chunk := buffer.Aligned(keyload.ValueStarts)
	copy(chunk, keys.Text)
	for written := 0; written < server.KeyData && err == nil; written += len(chunk) {
		_, err = file.Write(chunk)
	}
	if err = errors.Join(err, file.Sync()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
