package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/basalt-storage/basalt/test/harness"
	"github.com/basalt-storage/basalt/test/realdata"
)

// A cacheUser remembers what a cache has acknowledged.
type cacheUser struct {
	*scene
	address string
	values  map[string]string // empty for a key that was deleted
	lastCAS uint64
}

func (s *scene) newCache(name string, durable bool) *cacheUser {
	address, err := s.CreateCache(s.ctx, name, 64<<20, durable)
	s.ok(err)
	return &cacheUser{scene: s, address: address, values: map[string]string{}}
}

func (u *cacheUser) connect() *memcache.Client {
	c := memcache.New(u.address)
	c.Timeout = patience
	return c
}

// change sets or deletes every key, and sees that CAS values have not started again.
func (u *cacheUser) change(seed uint64) {
	u.t.Helper()
	c := u.connect()
	defer c.Close()
	stream, err := realdata.New(realdata.Options{Seed: seed})
	u.ok(err)
	for i := range 300 {
		key, value := fmt.Sprint("key", i), make([]byte, 1+i*i)
		stream.Fill(value, int64(i)<<20)
		u.ok(c.Set(&memcache.Item{Key: key, Value: value}))
		if u.values[key] = string(value); i%10 == int(seed) {
			u.ok(c.Delete(key))
			u.values[key] = ""
		}
	}
	item, err := c.Get("key0")
	if u.ok(err); item.CasID <= u.lastCAS {
		u.t.Fatalf("CAS %d follows %d", item.CasID, u.lastCAS)
	}
	u.lastCAS = item.CasID
}

func (u *cacheUser) check(mayMiss bool) {
	u.t.Helper()
	c := u.connect()
	defer c.Close()
	for key, want := range u.values {
		item, err := c.Get(key)
		if errors.Is(err, memcache.ErrCacheMiss) && (mayMiss || want == "") {
			continue
		}
		if err != nil || string(item.Value) != want {
			u.t.Fatalf("%s is not what was last acknowledged: %v", key, err)
		}
	}
}

func TestCachesOutliveRestartsCrashesAndDrives(t *testing.T) {
	s := serve(t)
	plain, durable := s.newCache("plain", false), s.newCache("durable", true)
	plain.change(1)
	durable.change(2)
	s.finish()
	s.restart()
	plain.check(false)
	durable.check(false)

	plain.change(3)
	durable.change(4)
	s.Kill()
	s.restart()
	plain.check(true)
	durable.check(false)

	plain.change(5)
	durable.change(6)
	s.finish()
	s.ok(errors.Join(os.Remove(s.DrivePath(1)), os.Remove(s.DrivePath(4))))
	s.restart()
	plain.check(false)
	durable.check(false)
	durable.change(7)
	durable.check(false)
	s.ok(s.Stop())
}

func TestACachesLifeFromTheCommandLine(t *testing.T) {
	s := serveForCLI(t)
	s.cli("cache create web --size 32MiB --listen localhost:0 --user app --password hunter2hunter2 --allow 127.0.0.9/8", "serving", "127.0.0.0/8")
	web, err := s.Cache(s.ctx, "web")
	s.ok(err)
	c := (&cacheUser{address: web.Listen}).connect()
	s.fails(c.Ping(), "unauthenticated")
	s.fails(c.Set(&memcache.Item{Key: "login", Value: []byte("app wrong")}), "authentication failure")
	s.ok(c.Set(&memcache.Item{Key: "login", Value: []byte("app hunter2hunter2")}))
	if shown := s.cli("cache show web --json", `"user": "app"`); strings.Contains(shown+s.Log(), "hunter2") {
		t.Fatal("the password can be read back")
	}
	s.cliFails("cache create web --size 32MiB --listen 127.0.0.1:0", "already")
	s.cliFails("cache create other --size 32MiB --listen "+web.Listen, "cache web has the address")
	s.cliFails("cache create other --size 32MiB --listen "+s.Portal, "in use")
	s.cliFails("cache create other --size 1MiB --listen 127.0.0.1:0", "from 16 MiB")
	s.cliFails("cache create other --size 1TiB --listen 127.0.0.1:0", "fill the array")
	s.cliFails("cache set web --listen 11211", "not an IP address and a port")
	s.cliFails("cache set web --allow 10/8", "not an address")
	s.cliFails("cache set web --password alone", "needs --user")
	s.cliFails("cache set web --user app", "auth.password")
	s.cli("cache set web --name main --size 48MiB --no-auth --allow-any --direct-transfer never", "48", "any")
	s.cli("cache show main", "(never)")
	for n := range 3 {
		s.newCache(fmt.Sprint("more", n), false)
	}
	s.cliFails("cache create other --size 32MiB --listen 127.0.0.1:0", "MiB of memory")

	s.ok(s.Stop())
	squatter, err := net.Listen("tcp", web.Listen)
	s.ok(err)
	s.restart()
	s.cli("alert list", "cache main is down", "in use")
	s.ok(squatter.Close())
	s.ok(harness.Eventually(s.ctx, c.Ping))
	s.cli("cache delete main -y", "Deleted")
	again, err := net.Listen("tcp", web.Listen)
	s.ok(err)
	s.ok(again.Close())
	s.cliFails("cache show main", "no cache")
	s.finish()
}
