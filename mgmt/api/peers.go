package api

import (
	"net/http"
	"strings"

	"github.com/basalt-storage/basalt/controller/copying/peer"
)

// PeersPrefix starts the paths that other arrays use.
const PeersPrefix = peer.Prefix

// Peers returns the handler of those. They are not audited, since a copy takes thousands of requests.
func Peers(config Config) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		array, err := config.Controller.Array()
		switch token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "); {
		case err != nil: // its tokens are down too, and the sender must not take that for a refusal
			peer.RefuseWith(w, http.StatusServiceUnavailable, "the array is down or locked")
		case !config.Authority.MayReplicate(token):
			peer.RefuseWith(w, http.StatusUnauthorized, "the token is not one of its own, with the role replication")
		default:
			array.Peers.ServeHTTP(w, r)
		}
	})
}
