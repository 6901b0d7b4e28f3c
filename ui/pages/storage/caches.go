package storage

import (
	"net"
	"strings"

	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/front/block"
	"github.com/basalt-storage/basalt/controller/paging"
	"github.com/basalt-storage/basalt/ui/form"
	"github.com/basalt-storage/basalt/ui/format"
	"github.com/basalt-storage/basalt/ui/site"
)

func CachesPage(v *site.Visit) error {
	type row struct {
		caches.Memcache
		Address string
		HitRate float64
	}
	var rows []row
	for _, c := range paging.All(v.Array.Caches.List) {
		rows = append(rows, row{c, v.Reach(c.Listen), format.Share(c.Hits, c.Hits+c.Misses)})
	}
	return v.Show("caches", "Caches", rows)
}

func cacheForm(title string, c caches.Memcache, save func(caches.Spec) error) *form.Form {
	name := form.NameField(c.Name, "sessions")
	size := &form.Field{Name: "size", Label: "Size", Kind: form.SizeKind, Value: format.ExactBytes(c.SizeBytes), Example: "1 GiB", Hint: "Eviction begins when it holds this much."}
	listen := &form.Field{Name: "listen", Label: "Listen on", Value: c.Listen, Hint: "An address and a port. `:11211` is every address of the array."}
	allow := &form.Field{Name: "allow", Label: "Allow only", Value: strings.Join(c.Allow, ", "), Optional: true, Example: "Any address", Hint: "Addresses or ranges, such as `192.0.2.0/24`.", Heading: "Who may connect"}
	user := &form.Field{Name: "auth.user", Label: "User", Value: c.User, Optional: true}
	password := &form.Field{Name: "auth.password", Label: "Password", Kind: form.SecretKind, Optional: true, Hint: "It crosses the network in the clear."}
	if c.User != "" {
		password.Example = "Unchanged"
	}
	return &form.Form{
		Title: title, Submit: "Save cache", Back: "/caches", Fields: []*form.Field{name, size, listen, allow, user, password}, Done: "The cache is saved.",
		Run: func() error {
			spec := caches.Spec{Name: name.Value, Size: &size.Number, Listen: listen.Value, Allow: allow.List()}
			if user.Value != c.User || password.On() {
				spec.Auth = &caches.CacheAuth{User: user.Value, Password: password.Value}
			}
			return save(spec)
		},
	}
}

func NewCacheForm(v *site.Visit) (*form.Form, error) {
	usual := caches.Memcache{Listen: v.Array.Caches.DefaultListen()}
	// Clients come the way that hosts do.
	if host, _, _ := net.SplitHostPort(v.Portal(block.ISCSI)); host == "" {
		usual.Listen = caches.OpenListen
	}
	durable := form.CheckField("durable", "Durable", "Answer a change only once it is on the drives. This cannot be changed later.", false)
	f := cacheForm("New cache", usual, func(spec caches.Spec) error { return form.Only(v.Array.Caches.Create(spec, durable.On())) })
	f.Lead, f.Fields = "A memcached endpoint whose values lie on the drives.", append(f.Fields, durable)
	return f, nil
}

func EditCacheForm(v *site.Visit) (*form.Form, error) {
	c, err := v.Array.Caches.Get(v.Name())
	return cacheForm("Edit "+c.Name, c, func(spec caches.Spec) error { return form.Only(v.Array.Caches.Change(c.Name, spec)) }), err
}

func DeleteCacheForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Delete the cache "+v.Name()+"?", "Its clients are dropped, and its items are destroyed for good.", "Delete cache", "/caches",
		"The cache is deleted.", func() error { return v.Array.Caches.Delete(v.Name()) }), form.Only(v.Array.Caches.Get(v.Name()))
}

func EmptyCacheForm(v *site.Visit) (*form.Form, error) {
	return form.Question("Empty the cache "+v.Name()+"?", "Its items are destroyed and its clients are disconnected. It keeps its settings, and serves again even if it was damaged.",
		"Empty cache", "/caches", "The cache is empty.", func() error { return form.Only(v.Array.Caches.Empty(v.Name())) }), form.Only(v.Array.Caches.Get(v.Name()))
}
