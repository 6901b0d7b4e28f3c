package api

import (
	"net/http"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/paging"
)

// CacheAccess is the fields that say how a cache is reached. Huma sees an embedded type only if it is exported.
type CacheAccess struct {
	Listen         string            `json:"listen,omitempty" doc:"An IP address and a port. The default is :11211 on the firmware, which is every address that serves data, and otherwise 127.0.0.1:11211. Port 0 takes a free one, and keeps it."`
	Allow          []string          `json:"allow,omitempty" doc:"Addresses or ranges, such as 192.0.2.0/24, from which clients may connect. If there are none, any may."`
	Auth           *caches.CacheAuth `json:"auth,omitempty" doc:"What clients must authenticate with. {} turns that off."`
	DirectTransfer string            `json:"direct_transfer,omitempty" enum:"auto,always,never" doc:"The default is auto, which sends by reference only values of 512 KiB or more."`
}

func (c CacheAccess) spec(name string, size *sizeField) (caches.Spec, error) {
	bytes, err := size.bytes()
	return caches.Spec{Name: name, Size: bytes, Listen: c.Listen, Allow: c.Allow, Auth: c.Auth, DirectTransfer: c.DirectTransfer}, err
}

type createCacheRequest struct {
	Body struct {
		Name    string    `json:"name"`
		Size    sizeField `json:"size"`
		Durable bool      `json:"durable,omitempty" doc:"Answer a change only once it is on the drives. This cannot be altered later."`
		CacheAccess
	}
}

type changeCacheRequest struct {
	Name string `path:"name"`
	Body struct {
		Name string     `json:"name,omitempty" minLength:"1"`
		Size *sizeField `json:"size,omitempty"`
		CacheAccess
	}
}

func (s *server) cacheRoutes() {
	onArray(s, operation{"GET /caches", http.StatusOK, "list-caches", "List caches"},
		func(a *controller.Array, in *listing) (paging.Page[caches.Memcache], error) {
			return a.Caches.List(in.Cursor), nil
		})

	onArray(s, operation{"POST /caches", http.StatusCreated, "create-cache", "Create a memcached endpoint"},
		func(a *controller.Array, in *createCacheRequest) (caches.Memcache, error) {
			spec, err := in.Body.spec(in.Body.Name, &in.Body.Size)
			if err != nil {
				return caches.Memcache{}, err
			}
			return a.Caches.Create(spec, in.Body.Durable)
		})

	onArray(s, operation{"GET /caches/{name}", http.StatusOK, "get-cache", "Show a cache and its figures"},
		func(a *controller.Array, in *byName) (caches.Memcache, error) { return a.Caches.Get(in.Name) })

	onArray(s, operation{"PATCH /caches/{name}", http.StatusOK, "change-cache", "Rename or resize a cache, or change how it is reached"},
		func(a *controller.Array, in *changeCacheRequest) (caches.Memcache, error) {
			spec, err := in.Body.spec(in.Body.Name, in.Body.Size)
			if err != nil {
				return caches.Memcache{}, err
			}
			return a.Caches.Change(in.Name, spec)
		})

	removal(s, operation{"DELETE /caches/{name}", http.StatusNoContent, "delete-cache", "Destroy a cache and its items"},
		func(a *controller.Array, in *byName) error { return a.Caches.Delete(in.Name) })
}
