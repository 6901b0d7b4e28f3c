package bucket

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
)

const goldenDir = "testdata/format-1"

var makeGolden = flag.Bool("make-golden", false, "write "+goldenDir+", which must not exist")

func digest(name string, blocks map[int64]block) string {
	sum := sha256.New()
	for _, at := range slices.Sorted(maps.Keys(blocks)) {
		fmt.Fprintf(sum, "%d %x\n", at, blocks[at][:])
	}
	return fmt.Sprintf("%s %d %x\n", name, len(blocks), sum.Sum(nil))
}

// writeGolden has a hidden layer, holes, a volume that shrinks and grows, and a layer of several packs.
func writeGolden(t *testing.T) {
	o := newOwner(t)
	o.config.PackSize = 4 << 10
	var sums string
	for i, change := range []func(){
		func() { o.write(0, 6); o.write(2000, 2) },
		func() { o.volume.SizeBytes = 1 << 20; o.unmap(256, 2048); o.unmap(1, 3) },
		func() { o.volume.SizeBytes = 8 << 20; o.write(5, 2) },
	} {
		change()
		s := o.snapshot()
		if o.ok(o.send(s, 2)); i > 0 {
			sums += digest(s.Title(), s.blocks)
		}
	}
	o.ok(os.Mkdir(goldenDir, 0o755))
	o.store.objects["sums"] = []byte(sums)
	for name, object := range o.store.objects {
		path := filepath.Join(goldenDir, name)
		o.ok(os.MkdirAll(filepath.Dir(path), 0o755))
		o.ok(os.WriteFile(path, object, 0o644))
	}
}

func TestTheGoldenBucketRestores(t *testing.T) {
	if *makeGolden {
		writeGolden(t)
	}
	o := &owner{T: t, store: &memory{objects: map[string][]byte{}}}
	o.ok(fs.WalkDir(os.DirFS(goldenDir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			o.store.objects[name], err = os.ReadFile(filepath.Join(goldenDir, name))
		}
		return err
	}))
	o.unlock()
	var sums string
	for _, b := range o.list() {
		got := image{blocks: map[int64]block{}, mu: new(sync.Mutex)}
		source, err := o.bucket().Source(t.Context(), &b.Snapshot)
		o.ok(err)
		o.ok(run(t.Context(), source, got, &b.Snapshot, 0))
		sums += digest(b.Title(), got.blocks)
	}
	if want := string(o.store.objects["sums"]); sums != want || len(o.verify()) > 0 {
		t.Errorf("it holds\n%sand not\n%s", sums, want)
	}
}
