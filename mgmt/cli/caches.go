package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/mgmt/size"
)

type cacheCommands struct {
	List   cacheList   `cmd:"" default:"1" help:"List caches."`
	Show   cacheShow   `cmd:"" help:"Show a cache and its figures."`
	Create cacheCreate `cmd:"" help:"Create a memcached endpoint."`
	Set    cacheSet    `cmd:"" help:"Rename or resize a cache, or change how it is reached."`
	Empty  cacheEmpty  `cmd:"" help:"Destroy a cache's items and keep its settings, even if it is too damaged to open."`
	Delete cacheDelete `cmd:"" help:"Destroy a cache and its items. This cannot be undone."`
}

var cacheTable = table[caches.Memcache]{
	header: []string{"NAME", "LISTEN", "STATE", "SIZE", "USED", "ITEMS", "DURABLE", "USER", "ALLOW"},
	row: func(c caches.Memcache) []string {
		return []string{
			c.Name, c.Listen, c.State, inBytes(c.SizeBytes), inBytes(c.UsedBytes), fmt.Sprint(c.Items), fmt.Sprint(c.Durable),
			c.User, cmp.Or(strings.Join(c.Allow, ","), "any"),
		}
	},
	empty: "No caches. Create one: basalt cache create NAME --size 10GiB",
}

type cacheName struct {
	Cache string `arg:"" help:"The cache's name."`
}

func (n cacheName) path() string { return route("/caches/%s", n.Cache) }

type cacheAccess struct {
	Listen         string   `placeholder:"IP:PORT" help:"Where clients connect (at first :11211 on the firmware, and otherwise 127.0.0.1:11211). :PORT is all of the array's addresses."`
	Allow          []string `placeholder:"RANGE" xor:"allow" help:"Admit only this address or range, such as 192.0.2.0/24. May be repeated."`
	User           string   `placeholder:"USER" xor:"auth" help:"Require authentication, with this user."`
	Password       string   `env:"BASALT_CACHE_PASSWORD" placeholder:"PASSWORD" help:"Its password. The variable keeps it from other users."`
	DirectTransfer string   `placeholder:"auto|always|never" help:"Whether values go from the drives' pages to the socket by reference."`
}

func (a cacheAccess) body(name string, size *size.Bytes) (fields, error) {
	body := fields{}
	optional(body, "name", name)
	optional(body, "size", size)
	optional(body, "listen", a.Listen)
	optional(body, "direct_transfer", a.DirectTransfer)
	if a.Allow != nil {
		body["allow"] = a.Allow
	}
	if a.User != "" {
		body["auth"] = caches.CacheAuth{User: a.User, Password: a.Password}
	} else if a.Password != os.Getenv("BASALT_CACHE_PASSWORD") {
		return nil, errors.New("--password needs --user")
	}
	return body, nil
}

type cacheList struct{ selection }

func (c cacheList) Run(s *Session) error { return list(s, c.of("/caches"), cacheTable) }

type cacheShow struct{ cacheName }

func (c cacheShow) Run(s *Session) error {
	return show(s, http.MethodGet, c.path(), nil, func(s *Session, c caches.Memcache) {
		cacheTable.one(s, c)
		s.say("")
		if c.Reason != "" {
			s.say("It is down: %s", c.Reason)
		}
		s.columns([][]string{
			{"Index", inBytes(c.MemoryBytes)},
			{"Connections", fmt.Sprintf("%d open, %d refused", c.Connections, c.Refused)},
			{"Gets", fmt.Sprintf("%d hits, %d misses", c.Hits, c.Misses)},
			{"Direct transfers", fmt.Sprintf("%d (%s)", c.DirectTransfers, c.DirectTransfer)},
			{"Sets", fmt.Sprint(c.Sets)},
			{"Items lost", fmt.Sprintf("%d evicted, %d damaged", c.Evictions, c.Damaged)},
		})
	})
}

type cacheCreate struct {
	cacheName
	Size    size.Bytes `required:"" placeholder:"SIZE" help:"Such as 10GiB: what it holds before it evicts."`
	Durable bool       `help:"Answer a change only once it is on the drives, so that a power cut loses nothing."`
	cacheAccess
}

func (c cacheCreate) Run(s *Session) error {
	body, err := c.body(c.Cache, &c.Size)
	if err != nil {
		return err
	}
	optional(body, "durable", c.Durable)
	return show(s, http.MethodPost, "/caches", body, cacheTable.one)
}

type cacheSet struct {
	cacheName
	Name string      `help:"A new name."`
	Size *size.Bytes `placeholder:"SIZE" help:"A new size. A cache that holds more evicts down to it."`
	cacheAccess
	AllowAny bool `xor:"allow" help:"Admit every address."`
	NoAuth   bool `xor:"auth" help:"Stop requiring authentication."`
}

func (c cacheSet) Run(s *Session) error {
	body, err := c.body(c.Name, c.Size)
	if err != nil {
		return err
	}
	if c.AllowAny {
		body["allow"] = []string{}
	}
	if c.NoAuth {
		body["auth"] = fields{}
	}
	return show(s, http.MethodPatch, c.path(), body, cacheTable.one)
}

type cacheEmpty struct{ cacheName }

func (c cacheEmpty) Run(s *Session) error {
	if err := s.confirm(fmt.Sprintf("Destroy the items of cache %s, and disconnect its clients?", c.Cache)); err != nil {
		return err
	}
	return show(s, http.MethodPost, c.path()+"/empty", nil, cacheTable.one)
}

type cacheDelete struct{ cacheName }

func (c cacheDelete) Run(s *Session) error {
	return s.destroy(c.path(), "Destroy cache %s and its items for good?", "Deleted cache %s.", c.Cache)
}
