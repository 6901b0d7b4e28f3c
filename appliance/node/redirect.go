package node

import (
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

const httpsPort = 443

// redirectTo sends browsers that were given a bare address on to HTTPS, at the name by which they came.
// It refuses changes: a script that was led on would go on sending its token in the clear, unnoticed.
func redirectTo(port int) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if host == "" || r.Method != http.MethodGet && r.Method != http.MethodHead || r.Header.Get("Authorization") != "" {
			http.Error(w, "This array is managed over HTTPS only.", http.StatusBadRequest)
			return
		}
		host = strings.TrimSuffix(net.JoinHostPort(host, strconv.Itoa(port)), ":"+strconv.Itoa(httpsPort))
		secure := url.URL{Scheme: "https", Host: host, Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: r.URL.RawQuery}
		// Not for good, since DHCP may give the address to another machine.
		http.Redirect(w, r, secure.String(), http.StatusTemporaryRedirect)
	})
}
