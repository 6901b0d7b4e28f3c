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

const page = 4 << 10

// fromTheDrives reads values that no cache holds, beside bare reads of a file on the same device.
func fromTheDrives(ctx context.Context, s *experiment.Settings) error {
	// A value shares its first and last page with its neighbours, so those are left unread.
	const stride = 3
	keys, err := keyload.NewKeyspace(server.KeyData/page, page)
	if err != nil {
		return err
	}
	srv, err := server.StartKeys(ctx, s, server.BasaltCache("Basalt", server.KeyMemory, false), keys)
	if err != nil {
		return err
	}
	defer srv.Stop()
	plain, err := writePlainFile(filepath.Join(srv.Array.Dir, "plain"), keys)
	if err != nil {
		return err
	}
	defer plain.Close()
	names := []string{"Basalt", "The drives, 4 KiB", "The drives, 8 KiB"}
	samples, err := inTurn(s, len(names), func(pages int) (keyload.Sample, error) {
		order := rand.Perm(keys.Count / stride)
		if pages > 0 {
			return keyload.ReadBare(plain, order, stride*page, pages*page)
		}
		if err := dropPages(srv.Array.Dir); err != nil {
			return keyload.Sample{}, err
		}
		i := -1
		return srv.MeasureKeys(ctx, keyload.Load{Keyspace: keys, Next: func(time.Duration) (int, bool) {
			i++
			return stride * order[i%len(order)], i < len(order)
		}})
	})
	if err != nil {
		return err
	}
	results := report.Table{keyHeading}
	for i, name := range names {
		samples[i].addTo(&results, name, samples[0])
	}
	fmt.Printf("%d reads of 4 KiB values, %d at once, none from the page cache\n\n%s", keys.Count/stride, keyload.Connections, results)
	return nil
}

func dropPages(dir string) error {
	drives, err := filepath.Glob(filepath.Join(dir, "drive*.img"))
	for _, path := range drives {
		file, openErr := os.Open(path)
		if openErr != nil {
			return openErr
		}
		err = errors.Join(err, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close())
	}
	return err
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
