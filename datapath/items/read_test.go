package items

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/basalt-storage/basalt/datapath/drive"
	"github.com/basalt-storage/basalt/datapath/items/itemlog"
)

func files(t *testing.T) (drives []drive.Drive) {
	for i := range 4 {
		d, err := drive.Create(filepath.Join(t.TempDir(), fmt.Sprint(i)), 8<<20)
		must(t, err)
		t.Cleanup(func() { _ = d.Close() })
		drives = append(drives, d)
	}
	return drives
}

func TestDirectTransferSendsTheBytesThatWereChecked(t *testing.T) {
	r := newRig(t, files(t), false)
	r.set(1, 20000)
	r.set(2, 20000)
	r.reopen()
	must(t, r.engine.Collect(t.Context(), false, nil))
	c, err := itemlog.NewConduit()
	must(t, err)
	defer c.Close()
	r.has(1, 20000)
	item, _, err := r.Get(key(1), fresh, true, nil) // into the page cache
	if must(t, err); r.GetDirect(key(1), fresh, c) == 0 {
		var fs unix.Statfs_t
		if must(t, unix.Statfs(t.TempDir(), &fs)); fs.Type == unix.EXT4_SUPER_MAGIC {
			t.Fatal("it was not transferred directly")
		}
		return // which is right for a filesystem that may write through its cache
	}

	// The segment is freed and written over while the conduit holds its pages.
	must(t, r.Clear(time.Time{}))
	must(t, r.engine.Collect(t.Context(), false, nil))
	for n := range 1000 {
		r.set(n, 20000)
	}

	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
	must(t, err)
	client, server := os.NewFile(uintptr(pair[0]), "client"), os.NewFile(uintptr(pair[1]), "server")
	defer client.Close()
	socket, err := server.SyscallConn()
	must(t, errors.Join(err, c.Send(socket), server.Close()))
	if got, err := io.ReadAll(client); err != nil || !bytes.Equal(got, item.Reply) || !bytes.Equal(item.Value, r.value(1, 20000)) {
		t.Errorf("got %d bytes of %d, %v", len(got), len(item.Reply), err)
	}
}

// rot changes some bytes on whichever drive has them, behind the array's back, and drops them from the page cache.
func rot(t *testing.T, drives []drive.Drive, stored []byte) {
	for _, d := range drives {
		whole, err := os.ReadFile(d.Name())
		must(t, err)
		file, err := os.OpenFile(d.Name(), os.O_RDWR, 0)
		must(t, err)
		if at := bytes.LastIndex(whole, stored); at >= 0 {
			_, err = file.WriteAt([]byte("rotten"), int64(at))
			must(t, errors.Join(err, file.Sync(), unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED), file.Close()))
			return
		}
		must(t, file.Close())
	}
	t.Fatal("no drive has the bytes")
}

func TestPagesAreCheckedOnceAndAgainWhenTheyAreReplaced(t *testing.T) {
	const size = 100_000
	drives := files(t)
	r := newRig(t, drives, false)
	r.set(1, size)
	r.set(2, size)
	r.reopen()
	must(t, r.engine.Collect(t.Context(), false, nil))
	r.count(2, size)
	r.count(2, size)
	checks := 0
	transfer := func() bool {
		c, err := itemlog.NewConduit()
		must(t, err)
		defer c.Close()
		return r.GetDirect(key(1), func(n int) []byte { checks++; return fresh(n) }, c) > 0
	}
	if !transfer() {
		return // this filesystem has no direct transfer, as the test above confirms
	}
	r.await("a transfer with no check", func() bool { before := checks; return transfer() && checks == before })
	rot(t, drives, r.value(1, size)[1000:1200])
	for range 100 { // the first ones bring the rotten page into the cache
		if transfer() {
			t.Fatal("rotten bytes were passed on")
		}
		time.Sleep(time.Millisecond)
	}
	if !r.has(1, size) {
		t.Error("the key is gone")
	}
}

func TestReadsTakeOnlyTheSectorsThatTheyNeedAndHotRecordsNone(t *testing.T) {
	const keys, size = 200, 1000
	r := newRig(t, simulated(), false)
	for n := range 2 * keys {
		r.set(n, size)
	}
	r.reopen()
	must(t, r.engine.Collect(t.Context(), false, nil))
	read := func() int64 {
		before := r.engine.Status().DriveBytesRead
		r.count(keys, size)
		return r.engine.Status().DriveBytesRead - before
	}
	if first, _, third := read(), read(), read(); first < keys*size || first > 2*keys*size || third > keys*size/20 {
		t.Errorf("%d bytes were read the first time, and %d the third", first, third)
	}
}

func TestALookaheadGivesOnlyWhatIsStillTheKeys(t *testing.T) {
	r := newRig(t, simulated(), false)
	var keys [][]byte
	for n := range 100 {
		r.set(n, 4000)
		keys = append(keys, key(n))
	}
	r.reopen()
	must(t, r.engine.Collect(t.Context(), false, nil))
	var ahead Lookahead
	covered := r.ReadAhead(&ahead, keys, fresh)
	r.set(1, 10)
	must(t, r.Delete(key(2)))
	for n := range covered {
		alone := false
		item, found, err := r.Get(key(n), func(n int) []byte { alone = true; return fresh(n) }, true, &ahead)
		if must(t, err); found != (n != 2) || alone != (n == 1) || found && !bytes.Equal(item.Value, r.value(n, map[bool]int{true: 10, false: 4000}[n == 1])) {
			t.Errorf("key %d: found %t, read alone %t", n, found, alone)
		}
	}
	if covered < 30 || covered == len(keys) {
		t.Errorf("%d keys were read ahead", covered)
	}
}
