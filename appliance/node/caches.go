package node

import (
	"log/slog"

	"github.com/basalt-storage/basalt/controller"
	"github.com/basalt-storage/basalt/controller/memcached"
	"github.com/basalt-storage/basalt/datapath/items"
)

// cacheFrontEnds gives the controller a memcached server for each of its caches.
type cacheFrontEnds struct {
	resources *memcached.Resources
	log       *slog.Logger
}

func (f cacheFrontEnds) serve(name string, store *items.Store, policy controller.CachePolicy) controller.CacheServer {
	return cacheServer{memcached.NewServer(memcached.Config{
		Store: store, Resources: f.resources, Policy: memcachedPolicy(policy), Log: f.log.With("cache", name),
	})}
}

type cacheServer struct{ *memcached.Server }

func (s cacheServer) Configure(policy controller.CachePolicy) { s.SetPolicy(memcachedPolicy(policy)) }

func (s cacheServer) Traffic() controller.CacheTraffic {
	return controller.CacheTraffic(s.Server.Traffic())
}

func memcachedPolicy(p controller.CachePolicy) memcached.Policy {
	policy := memcached.Policy{Size: p.Size, Allow: p.Allow, DirectTransfer: p.DirectTransfer}
	if p.Login != (controller.CacheLogin{}) {
		policy.Login = p.Login
	}
	return policy
}
