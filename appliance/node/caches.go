package node

import (
	"net"

	"github.com/basalt-storage/basalt/controller/caches"
	"github.com/basalt-storage/basalt/controller/front/memcached"
	"github.com/basalt-storage/basalt/controller/machine"
	"github.com/basalt-storage/basalt/datapath/items"
)

// cacheFrontEnds gives the controller a memcached server for each of its caches.
type cacheFrontEnds struct {
	resources *memcached.Resources
	config    Config
}

func (f cacheFrontEnds) serve(name string, store *items.Store, policy caches.Policy) caches.Server {
	return cacheServer{memcached.NewServer(memcached.Config{
		Store: store, Resources: f.resources, Policy: memcachedPolicy(policy), Log: f.config.Log.With("cache", name),
	}), f.config}
}

type cacheServer struct {
	*memcached.Server
	config Config
}

func (s cacheServer) Serve(listener net.Listener) {
	s.Server.Serve(s.config.restrict(listener, machine.Data))
}

func (s cacheServer) Configure(policy caches.Policy) { s.SetPolicy(memcachedPolicy(policy)) }

func (s cacheServer) Traffic() caches.Traffic {
	return caches.Traffic(s.Server.Traffic())
}

func memcachedPolicy(p caches.Policy) memcached.Policy {
	policy := memcached.Policy{Size: p.Size, Allow: p.Allow, DirectTransfer: p.DirectTransfer}
	if p.Login != (caches.Login{}) {
		policy.Login = p.Login
	}
	return policy
}
