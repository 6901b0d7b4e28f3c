package ui

import (
	"net"
	"strings"

	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
)

func cachesPage(v *visit) error {
	type row struct {
		caches.Memcache
		Address string
		HitRate float64
	}
	var rows []row
	for _, c := range paging.All(v.array.Caches.List) {
		rows = append(rows, row{c, v.reach(c.Listen), share(c.Hits, c.Hits+c.Misses)})
	}
	return v.show("caches", "Caches", rows)
}

func cacheForm(title string, c caches.Memcache, save func(caches.Spec) error) *form {
	name := nameField(c.Name, "sessions")
	size := &field{Name: "size", Label: "Size", Kind: sizeKind, Value: exactBytes(c.SizeBytes), Example: "1 GiB", Hint: "Eviction begins when it holds this much."}
	listen := &field{Name: "listen", Label: "Listen on", Value: c.Listen, Hint: "An address and a port. `:11211` is every address of the array."}
	allow := &field{Name: "allow", Label: "Allow only", Value: strings.Join(c.Allow, ", "), Optional: true, Example: "Any address", Hint: "Addresses or ranges, such as `192.0.2.0/24`.", Heading: "Who may connect"}
	user := &field{Name: "auth.user", Label: "User", Value: c.User, Optional: true}
	password := &field{Name: "auth.password", Label: "Password", Kind: secretKind, Optional: true, Hint: "It crosses the network in the clear."}
	if c.User != "" {
		password.Example = "Unchanged"
	}
	return &form{
		Title: title, Submit: "Save cache", Back: "/caches", Fields: []*field{name, size, listen, allow, user, password}, done: "The cache is saved.",
		run: func() error {
			spec := caches.Spec{Name: name.Value, Size: &size.number, Listen: listen.Value, Allow: allow.list()}
			if user.Value != c.User || password.on() {
				spec.Auth = &caches.CacheAuth{User: user.Value, Password: password.Value}
			}
			return save(spec)
		},
	}
}

func newCacheForm(v *visit) (*form, error) {
	usual := caches.Memcache{Listen: caches.DefaultListen}
	// Clients come the way that hosts do.
	if host, _, _ := net.SplitHostPort(v.Portal(block.ISCSI)); host == "" {
		usual.Listen = ":11211"
	}
	durable := checkField("durable", "Durable", "Answer a change only once it is on the drives. This cannot be changed later.", false)
	f := cacheForm("New cache", usual, func(spec caches.Spec) error { return only(v.array.Caches.Create(spec, durable.on())) })
	f.Lead, f.Fields = "A memcached endpoint whose values lie on the drives.", append(f.Fields, durable)
	return f, nil
}

func editCacheForm(v *visit) (*form, error) {
	c, err := v.array.Caches.Get(v.name())
	return cacheForm("Edit "+c.Name, c, func(spec caches.Spec) error { return only(v.array.Caches.Change(c.Name, spec)) }), err
}

func deleteCacheForm(v *visit) (*form, error) {
	return question("Delete the cache "+v.name()+"?", "Its clients are dropped, and its items are destroyed for good.", "Delete cache", "/caches",
		"The cache is deleted.", func() error { return v.array.Caches.Delete(v.name()) }), only(v.array.Caches.Get(v.name()))
}
