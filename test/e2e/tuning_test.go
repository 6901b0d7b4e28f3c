package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/basalt-storage/basalt/test/golden"
	"github.com/basalt-storage/basalt/test/harness"
)

func TestTheCacheHoldsTheGoTreeCompressedOnceForAllClones(t *testing.T) {
	s := serve(t, "--memory", "1GiB")
	s.compressFully()
	image := s.goTree()
	s.verify(s.fill("tree", image))
	one, err := s.Array(s.ctx)
	s.ok(err)
	if c := one.Cache; c.LogicalBytes < 200<<20 || 10*c.LogicalBytes < 18*c.MemoryBytes {
		t.Errorf("the cache is %+v, want 1.8 bytes for each of memory", c)
	}
	for i := range 2 {
		clone, err := s.Clone(s.ctx, "tree", fmt.Sprint("clone", i))
		s.ok(err)
		s.ok(clone.CompareImage(s.ctx, image))
	}
	three, err := s.Array(s.ctx)
	if s.ok(err); 100*three.Cache.MemoryBytes > 102*one.Cache.MemoryBytes {
		t.Errorf("clones took the cache from %+v to %+v", one.Cache, three.Cache)
	}
	s.finish()
}

func TestSettingsApplyAtOnceAndOutliveACrash(t *testing.T) {
	s := serve(t)
	s.fails(s.Set(s.ctx, harness.Object{"async_below_percent": 65, "channels": 4}), "must be below")
	s.fails(s.Set(s.ctx, harness.Object{"cache_block_bytes": 1000}), "body.cache_block_bytes")
	s.fails(s.Set(s.ctx, harness.Object{"scheduler": "cfq"}), "noop")
	expect := func(mode string, channels int) {
		t.Helper()
		var d struct {
			Switch struct {
				Mode string `json:"write_mode"`
			}
			Schedulers []struct {
				Reads []harness.Object `json:"read_matrix"`
			}
		}
		if s.ok(s.Do(s.ctx, http.MethodGet, "/datapath", nil, &d)); mode != "" && d.Switch.Mode != mode || len(d.Schedulers[5].Reads) != channels {
			t.Fatalf("got %+v, want %s and %d channels", d, mode, channels)
		}
	}
	expect("", 8)
	s.ok(s.Set(s.ctx, harness.Object{"write_policy": "sync", "channels": 4, "sync_above_percent": 30, "async_below_percent": 10}))
	expect("sync", 4)
	s.Kill()
	s.restart()
	expect("sync", 4)
	s.finish()
}

// A larger machine has several rings, and leaves more to workers.
func TestWithManyCores(t *testing.T) {
	t.Setenv("GOMAXPROCS", "16")
	s := serve(t)
	content := s.file(golden.Prose(1, 8<<20))
	disk, err := s.Provision(s.ctx, "db", 16<<20)
	s.ok(err)
	s.ok(disk.WriteImage(s.ctx, content))
	_, err = harness.Run(s.ctx, "qemu-img", "bench", "-w", "-c", "2000", "-d", "32", "-s", "4096", "-o", "8M", "-S", "2048", "--image-opts", disk.ImageOpts())
	s.ok(err)
	s.Kill()
	s.restart()
	s.ok(disk.CompareImage(s.ctx, content))
	s.finish()
}
